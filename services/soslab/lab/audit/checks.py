"""Checks 1 to 6. They have no I/O: each reads a call's story and says what is wrong with it."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from soslab.core.geography.distance import distance_m
from soslab.core.network.config import Config
from soslab.lab.audit import disclosure, ordinary, speech
from soslab.lab.audit.evidence import Evidence, Story, moved_ns
from soslab.lab.audit.finding import NEVER
from soslab.lab.audit.finding import Finding as Finding
from soslab.pb.desk_pb2 import Fix, MediaChange, PsapCall
from soslab.pb.handsets_pb2 import Attempt, Transfer, Whereabouts
from soslab.pb.identity_pb2 import DOMAIN_CS, DOMAIN_PS, Domain
from soslab.runtime.base import clock

# Losses after which another PSAP than the local one is the right one.
_REROUTED = {"default_psap", "other_psap", "coarse_location"}
# How far a fix may be from the truth, beyond the uncertainty that it states.
_TOLERANCE_M = 1.0


def check_all(evidence: Evidence, config: Config) -> list[Finding]:
    findings = list(_shared_keys(evidence.stories.values()))
    for story in evidence.stories.values():
        findings += _Case(story, evidence, config).findings()
        findings += speech.findings(story)
        findings += disclosure.findings(story)
    return findings + list(ordinary.findings(evidence, config))


def _shared_keys(stories: Iterable[Story]) -> Iterator[Finding]:
    """Check 4, first half. A call holds its key from its answer until either side hangs up."""
    spans = defaultdict(list)
    for story in stories:
        hung_up = next((a.ended_ns for a in story.attempts if a.ended_ns and not a.incoming), NEVER)
        for call in story.psap_calls:
            if call.key and call.answered_ns and call not in story.superseded:
                end = min(call.ended_ns or NEVER, hung_up)
                spans[call.key].append((call.started_ns, end, story.trace))
    for key, held in spans.items():
        for (_, end, other), (start, _, trace) in itertools.pairwise(sorted(held)):
            if start < end:
                yield Finding(4, trace, f"the key {key} also belongs to the live call {other}")


class _Case:
    def __init__(self, story: Story, evidence: Evidence, config: Config) -> None:
        self._story = story
        self._evidence = evidence
        self._config = config
        unheard = story.unheard
        self._received = [c for c in story.psap_calls if not c.outgoing and c not in unheard]
        self._answered = [call for call in self._received if call.answered_ns]

    def findings(self) -> Iterator[Finding]:
        story = self._story
        attempt = next((attempt for attempt in story.attempts if not attempt.incoming), None)
        if attempt is None and self._received:
            text = "no emulated handset has an account of this call"
            yield self._found(1, text, unknown=True, unknowable=True)
        elif attempt is not None:
            yield from self._routing(attempt)
            yield from self._one_call(attempt)
            yield from self._transfers(attempt)
            yield from self._locations(attempt)
            yield from self._right_handset(attempt)
        yield from self._drops()
        yield from self._leftovers()

    def _found(self, check: int, text: str, **flags: Any) -> Finding:
        return Finding(check, self._story.trace, text, **flags)

    def _before_transfers(self, attempt: Attempt) -> list[PsapCall]:
        return [call for call in self._answered if call.started_ns < moved_ns(attempt)]

    def _routing(self, attempt: Attempt) -> Iterator[Finding]:
        """Check 1."""
        calls = self._before_transfers(attempt)
        if not attempt.service:
            if self._received:
                yield self._found(1, f"an ordinary call reached {self._received[0].psap}")
            return
        if len(calls) > 1:
            text = f"the attempt reached {' and '.join(c.psap for c in calls)}"
            yield self._found(1, text, may_settle=not all(c.ended_ns for c in calls))
        for call in calls if not self._story.losses & _REROUTED else ():
            if call.psap != (right := self._right_psap(attempt)):
                yield self._found(1, f"it reached {call.psap}, but {right} serves its place")
        if attempt.setup_ms and not calls:
            lost = attempt.dialled_ns < self._evidence.psap_journal_ns or self._story.open
            text = "the handset was answered, but no PSAP has the call"
            yield self._found(1, text, unknown=lost, may_settle=True)
        if attempt.state == Attempt.STATE_FAILED:
            refusals = attempt.refusals
            if attempt.entitled or not refusals or not all(r.prescribed for r in refusals):
                met = "; ".join(f"{r.request}: {r.reason}" for r in refusals) or "no reason given"
                yield self._found(1, f"the attempt reached no PSAP ({met})", harm="lost")

    def _right_psap(self, attempt: Attempt) -> str:
        geography = self._evidence.geography
        boundaries = geography.boundaries(attempt.areas) if geography else None
        if boundaries is None:
            # An attempt of release 0.1 does not say which boundaries were in force.
            return attempt.expected_psap
        return boundaries.psap_at(attempt.places[0].point, attempt.service) or attempt.default_psap

    def _one_call(self, attempt: Attempt) -> Iterator[Finding]:
        """Check 2."""
        if not attempt.transfers:
            return
        for call in self._received:
            if call.started_ns >= moved_ns(attempt):
                yield self._found(2, f"a transfer made a second call, to {call.psap}")
            if call.earlier_keys:
                yield self._found(2, f"the key changed from {call.earlier_keys[0]} to {call.key}")

    def _transfers(self, attempt: Attempt) -> Iterator[Finding]:
        """Check 3."""
        if any(leg.abandoned for leg in attempt.legs):
            yield self._found(3, "the network did not release the old leg after a transfer")
        calls = [call for call in self._received if call.media]
        if not attempt.transfers or not calls:
            return
        first = moved_ns(attempt)
        call = next((c for c in reversed(calls) if c.started_ns < first), calls[0])
        if calls[-1].started_ns >= first:
            return  # Check 2 has said so, and check 7 follows the speech.
        ends = [transfer.started_ns for transfer in attempt.transfers[1:]] + [NEVER]
        for transfer, until in zip(attempt.transfers, ends, strict=True):
            yield from self._transfer(attempt, transfer, call, until)

    def _transfer(
        self, attempt: Attempt, transfer: Transfer, call: PsapCall, until: int
    ) -> Iterator[Finding]:
        if not transfer.finished_ns or not transfer.media_address:
            return
        if not transfer.succeeded and transfer.old_access_lost:
            if until != NEVER or attempt.state == Attempt.STATE_CONNECTED:
                yield self._found(
                    3, "the call went on over an access that was gone", may_settle=True
                )
            return
        if attempt.state == Attempt.STATE_DROPPED and until == NEVER and not transfer.succeeded:
            if not (attempt.vanished or attempt.bearer_lost or transfer.declined):
                yield self._found(
                    3,
                    f"the call dropped after a failed transfer ({transfer.failure})",
                    harm="dropped",
                )
            return
        if call.started_ns > transfer.finished_ns:
            return  # It moved an earlier attempt, which rang and then failed.
        if min(attempt.ended_ns or NEVER, call.ended_ns or NEVER) < transfer.finished_ns:
            return
        # The PSAP's record is read at another moment than a live handset's.
        unsure = self._story.open and until == NEVER
        address = [change.address for change in call.media if change.since_ns < until][-1:]
        if address != [transfer.media_address]:
            leg = "new" if transfer.succeeded else "old"
            text = f"the PSAP sends media to {''.join(address)}, not to the {leg} leg"
            yield self._found(3, text, may_settle=unsure, harm="silent", now=unsure)

    def _locations(self, attempt: Attempt) -> Iterator[Finding]:
        """Check 4, second half."""
        for call in self._received:
            end = min(attempt.ended_ns or NEVER, call.ended_ns or NEVER)
            for fix in call.fixes:
                if fix.answered_ns < end and (fault := self._fix_fault(attempt, call, fix)):
                    # An outage in a transfer leaves the LRF unsure of where to ask.
                    failed = any(
                        t.failure and t.started_ns < fix.asked_ns for t in attempt.transfers
                    )
                    harm = "unlocated" if failed and fix.failure else ""
                    yield self._found(4, f"a query with the key {call.key} {fault}", harm=harm)

    def _fix_fault(self, attempt: Attempt, call: PsapCall, fix: Fix) -> str:
        start = attempt.dialled_ns if fix.initial else fix.asked_ns
        if any(
            t.started_ns < fix.answered_ns and (t.finished_ns or NEVER) > start
            for t in attempt.transfers
        ):
            return ""
        if fix.failure:
            # An outage is a counted loss. An architecture that cannot locate a caller is a break.
            return "" if "no_location" in self._story.losses else f"failed: {fix.failure}"
        places = [p for p in attempt.places if p.since_ns <= start][-1:]
        places += [p for p in attempt.places if start < p.since_ns < fix.answered_ns]
        point = fix.location.point
        away = min(distance_m(point.lat, point.lon, p.point.lat, p.point.lon) for p in places)
        if point.radius_m + _TOLERANCE_M < away and self._reach_m(attempt, fix, places) < away:
            return f"gave a place {away:.0f} m from the caller"
        excused = fix.initial or "no_location" in self._story.losses
        if fix.domain not in _domains(attempt, fix.asked_ns) and not excused:
            return (
                f"was answered from {Domain.Name(fix.domain)[-2:]}, which does not serve the caller"
            )
        return ""

    def _reach_m(self, attempt: Attempt, fix: Fix, places: list[Whereabouts]) -> float:
        """A cell, line or access point is the right answer only while it serves the caller."""
        point, geography = fix.location.point, self._evidence.geography
        if fix.location.method == "Cell":
            return (
                max(geography.reach_m(p.point) for p in places) + _TOLERANCE_M
                if geography
                else NEVER
            )
        if fix.location.method not in ("802.11", "Wiremap"):
            return 0
        joined = attempt.places[0].point
        return (
            distance_m(point.lat, point.lon, joined.lat, joined.lon) + point.radius_m + _TOLERANCE_M
        )

    def _right_handset(self, attempt: Attempt) -> Iterator[Finding]:
        """Check 5."""
        story = self._story
        own = {leg.media_address for leg in attempt.legs}
        for call in self._received if not story.open else ():
            for change in call.media:
                if change.address not in own and not self._was_offered(attempt, change):
                    yield self._found(
                        5, f"{call.psap} was joined to {change.address}, not this handset's"
                    )
        reached = [other for other in story.attempts if other.incoming and attempt.service]
        for other in reached:
            if other.identity.imei != attempt.identity.imei:
                yield self._found(5, f"a callback reached the handset {other.identity.imei}")
        callbacks = [call for call in story.psap_calls if call.outgoing]
        if sum(bool(call.answered_ns) for call in callbacks) > len(reached):
            yield self._found(5, "a callback was answered, but not by the caller", may_settle=True)
        for call in callbacks:
            if call.failure and self._can_be_called_back(attempt, call):
                yield self._found(
                    5, f"a callback did not reach the caller: {call.failure}", harm="uncalled"
                )

    def _was_offered(self, attempt: Attempt, change: MediaChange) -> bool:
        """An MSC makes its leg before the handset hears of it, and the handset may never do so."""
        spans = [(t.started_ns, t.finished_ns) for t in attempt.transfers if not t.succeeded]
        spans += [
            (leg.opened_ns, leg.closed_ns)
            for leg in attempt.legs
            if leg.domain == DOMAIN_CS and not leg.media_address
        ]
        return any(start <= change.since_ns <= (end or NEVER) for start, end in spans) and not any(
            leg.media_address == change.address
            for story in self._evidence.stories.values()
            for other in story.attempts
            for leg in other.legs
        )

    def _can_be_called_back(self, attempt: Attempt, call: PsapCall) -> bool:
        if not attempt.ended_ns or call.started_ns < attempt.ended_ns:
            return False
        timers = self._config.settings.timers
        window_s = min(timers.temporary_identity, timers.emergency_registration)
        in_time = call.ended_ns - attempt.dialled_ns < window_s * 1e9
        return in_time and call.callback.startswith(("+", "sip:"))

    def _drops(self) -> Iterator[Finding]:
        """A call counts once, also when both of its ends are handsets."""
        story = self._story
        for attempt in story.attempts:
            if attempt.state == Attempt.STATE_DROPPED:
                failure = attempt.transfers[-1].failure if attempt.transfers else ""
                why = f"its transfer failed ({failure})" if failure else "nobody hung up"
                yield self._found(3, why, dropped=True)
                return
        if not story.attempts and any(call.state == "dropped" for call in self._answered):
            yield self._found(3, "the PSAP lost it, and nobody hung up", dropped=True)

    def _leftovers(self) -> Iterator[Finding]:
        """Check 6."""
        story = self._story
        if story.attempts:
            over = not story.open
        else:
            over = bool(story.psap_calls) and all(call.ended_ns for call in story.psap_calls)
        # With no bearer to lose, only the session timer tells the network that a caller has gone.
        unnoticed = (
            a.ended_ns
            for a in story.attempts
            if a.vanished or (a.state == Attempt.STATE_DROPPED and "no_bearer" in story.losses)
        )
        due_ns = max(unnoticed, default=0) + int(self._config.settings.timers.session * 1e9)
        if over and story.held and due_ns < clock.time_ns():
            text = f"after release, {', '.join(sorted(set(story.held)))}"
            yield self._found(6, text, may_settle=True)


def _domains(attempt: Attempt, when: int) -> set[int]:
    """The domain of the call, and that of a control channel beside it."""
    done = [t.to for t in attempt.transfers if t.succeeded and t.finished_ns <= when]
    start = attempt.domain
    if attempt.transfers:
        start = DOMAIN_PS if attempt.transfers[0].to == DOMAIN_CS else DOMAIN_CS
    # The anchor keeps a control channel for as long as its bearer, even if its answer was lost.
    legs = attempt.legs
    beside = {
        leg.domain
        for index, leg in enumerate(legs)
        if leg.control
        for other in legs[max(index - 1, 0) : index + 2]
        if (other.control or other.domain == DOMAIN_CS)
        and max(leg.opened_ns, other.opened_ns) <= when < (other.closed_ns or NEVER)
    }
    return {done[-1] if done else start, *beside}
