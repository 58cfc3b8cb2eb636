"""One run of a scenario with faults, and what came of it.

Harm is what the caller suffered, and may be unavoidable. A violation is the lab breaking its rules.
"""

import contextlib
import random
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from soslab.core.base.errors import InputError
from soslab.lab.api.client import LabError
from soslab.lab.api.lab import Lab
from soslab.lab.audit.checks import check_all
from soslab.lab.audit.evidence import Evidence, Story, gather
from soslab.lab.audit.finding import Finding
from soslab.lab.exploration.faults import Fault, Point
from soslab.lab.exploration.injector import OUTAGE_S, Injector
from soslab.lab.exploration.subject import Subject
from soslab.lab.scenario import steps
from soslab.lab.scenario.expect import Expect
from soslab.lab.scenario.result import Result
from soslab.lab.simulation.client import SimulatedClient
from soslab.lab.simulation.links import HOP_S
from soslab.lab.simulation.taps import Crossing
from soslab.lab.simulation.world import World
from soslab.pb.handsets_pb2 import Attempt

# From the worst to the best.
OUTCOMES = ("lost", "dropped", "silent", "misrouted", "degraded", "fine")
# A break this long is silence, and no longer a gap.
_SILENT_S = 5


@dataclass
class Run:
    seed: int
    # Those that happened. One whose point never came is left out.
    faults: list[Fault]
    # In words, under the outcome that each makes.
    harms: set[tuple[str, str]] = field(default_factory=set)
    violations: list[tuple[int, str]] = field(default_factory=list)
    seen: list[tuple[Point, Crossing]] = field(default_factory=list)
    result: Result | None = None

    @property
    def outcome(self) -> str:
        return min((kind for kind, _ in self.harms), key=OUTCOMES.index, default="fine")

    @property
    def cause(self) -> str:
        return min((text for kind, text in self.harms if kind == self.outcome), default="")

    def beyond(self, usual: "Run") -> "Run":
        """Without what the scenario comes to anyway, with no fault."""
        self.harms -= usual.harms
        broken = {check for check, _ in usual.violations}
        self.violations = [found for found in self.violations if found[0] not in broken]
        return self


class _Trial:
    def __init__(self, subject: Subject, seed: int) -> None:
        self.subject = subject
        self.world = World(subject.compiled, seed, eager=False)
        self.world.spread(subject.spread)
        if seed:
            order = random.Random(seed).random
            self.world.fabric.shuffle = lambda: 8 * HOP_S * order()
        self.client = SimulatedClient(self.world)
        self.stage = steps.Stage(Lab(self.client))
        self.run = Run(seed, [])

    def play(self, first: bool) -> None:
        stage, waits = self.stage, self.subject.waits
        for index, (step, _) in enumerate(self.subject.scenario.steps):
            began = self.client.now()
            if isinstance(step, steps.Hangup) and not self.world.control.config.source.faults:
                self._listen()
            with contextlib.suppress(steps.StepFailed, InputError, LabError):
                if isinstance(step, Expect) and not first:
                    self.client.sleep(waits.get(index, 0))
                else:
                    step.run(stage)
            if isinstance(step, Expect) and first:
                waits[index] = self.client.now() - began
            elif stage.calls and step.SENDS:
                stage.settle()
        if self.world.control.config.source.faults:
            steps.Heal().run(stage)
        self._listen()
        for call in stage.calls:
            with contextlib.suppress(InputError, LabError):
                call.hang_up()

    def _look(self) -> tuple[Evidence, list[Finding]]:
        control, loop = self.world.control, self.world.loop
        while self.world.store.state != "running" or not control.node.redis.up:
            self.client.sleep(OUTAGE_S / 2)
        while True:
            reading = loop.create_task(
                gather(control.node.redis, (), 0), context=self.world.context.copy()
            )
            loop.run(loop.now + 60, reading.done)
            if reading.exception() is None:
                break
            self.client.sleep(OUTAGE_S)
        evidence = reading.result()
        evidence.geography = control.geography()
        return evidence, self.world.context.copy().run(check_all, evidence, control.config)

    def _listen(self) -> None:
        """A call that is up must be heard, or else be cleared by one of the timers."""
        if not self.run.faults or not any(_is_up(call) for call in self._attempts()):
            return
        self.world.keep_traces()
        timers, began = self.world.control.settings.timers, self.client.now()
        for wait_s in (0, _SILENT_S, timers.ack + timers.transaction, 2 * timers.session + 60):
            self.client.sleep(wait_s)
            evidence, findings = self._look()
            why = next(
                (found.text for found in findings if found.harm == "silent" and found.now), ""
            )
            why = why or next(filter(None, map(_one_sided, evidence.stories.values())), "")
            if not why:
                return
            if self.client.now() - began >= _SILENT_S:
                self.run.harms.add(("silent", "the call was up, and could not be heard"))
        if 7 not in self.subject.scenario.violations:
            self.run.violations.append((7, f"nobody clears a silent call: {why}"))

    def _attempts(self) -> list[Attempt]:
        found = []
        for call in self.stage.calls:
            with contextlib.suppress(InputError, LabError):
                found.append(call.attempt)
        return found

    def judge(self) -> None:
        timers = self.world.control.settings.timers
        for wait_s in (
            timers.ack + 2 * timers.transaction + timers.bearer_loss,
            2 * timers.session + 60,
        ):
            self.client.sleep(wait_s)
            evidence, findings = self._look()
            if not any(story.held or story.open for story in evidence.stories.values()):
                break
        run = self.run
        for found in findings:
            if found.dropped or found.harm:
                harm = found.harm or "dropped"
                run.harms.add((harm if harm in OUTCOMES else "degraded", _HARMS[harm]))
            elif not found.unknowable:
                run.violations.append((found.check, found.text))
        for story in evidence.stories.values():
            run.harms.update(_harms_of(story))
            if story.open:
                run.violations.append((6, "a handset's call never ended"))
        if unsaved := self.world.died_unsaved:
            note = f"after {unsaved[0]} died with writes that Redis had not taken"
            run.violations = [(check, f"{text}, {note}") for check, text in run.violations]
        run.violations += [(0, f"an exception: {error}") for error in self.world.loop.errors]

    def result(self) -> Result:
        lab, traces = self.stage.lab, [call.trace for call in self.stage.calls]
        result = Result(self.subject.scenario, traces=traces, hosting="simulated")
        result.transfers = [
            transfer for attempt in self._attempts() for transfer in attempt.transfers
        ]
        result.timeline, result.psap_calls = self.stage.timeline(), lab.psap_calls(traces)
        result.audit = lab.audit(traces)
        return result


_HARMS = {
    "lost": "no PSAP was reached",
    "dropped": "the call ended, and nobody hung up",
    "silent": "the call was up, and could not be heard",
    "uncalled": "a callback failed",
    "unlocated": "no_location",
}


def _is_up(attempt: Attempt) -> bool:
    return attempt.state == Attempt.STATE_CONNECTED


def _one_sided(story: Story) -> str:
    up = any(_is_up(attempt) and attempt.service for attempt in story.attempts)
    heard = any(call.state == "active" for call in story.psap_calls)
    return "the handset is in a call that no PSAP has" if up and not heard else ""


def _harms_of(story: Story) -> set[tuple[str, str]]:
    harms = {("degraded", loss) for loss in story.losses}
    for attempt in story.attempts:
        answered = [
            call.psap for call in story.psap_calls if call.answered_ns and not call.outgoing
        ]
        if attempt.expected_psap and answered and attempt.expected_psap not in answered:
            harms.add(("misrouted", "another PSAP than the caller's took the call"))
        if attempt.state == Attempt.STATE_FAILED and not attempt.incoming:
            harms.add(("lost", _HARMS["lost"] if attempt.service else "the call was not connected"))
        for transfer in attempt.transfers:
            if max(transfer.gap.to_psap_ms, transfer.gap.to_caller_ms) >= 1000 * _SILENT_S:
                harms.add(("silent", "speech broke for seconds during the handover"))
            if transfer.failure and transfer.finished_ns < attempt.ended_ns:
                harms.add(("degraded", "the transfer failed"))
    return harms


def run_once(
    subject: Subject,
    seed: int,
    faults: Sequence[Fault] = (),
    at_steps: Collection[int] = (),
    first: bool = False,
    in_full: bool = False,
) -> Run:
    """With seed 0, concurrent messages keep their order. `first` is for the run with no fault."""
    trial = _Trial(subject, seed)
    injector = Injector(trial.client, faults, at_steps, seed)
    trial.run.faults = injector.fired
    try:
        trial.world.listen(injector)
        trial.play(first)
        trial.run.seen = list(injector.seen) if first or in_full else []
        trial.world.keep_traces()
        trial.judge()
        trial.world.listen(None)
        trial.run.result = trial.result() if in_full else None
    finally:
        trial.world.close()
    return trial.run
