"""Runs Locust against a lab. It is a subprocess, because importing it patches the process."""

import contextlib
import dataclasses
import json
import os
import site
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

import psutil

import soslab
from soslab.core.base.errors import InputError
from soslab.lab.api.client import LabError
from soslab.lab.api.faults import Faults
from soslab.lab.api.lab import Lab
from soslab.lab.audit.verdict import Judgement, judge
from soslab.lab.load.plan import PROFILES, Traffic
from soslab.lab.load.result import Load, explain
from soslab.lab.load.service_times import service_times
from soslab.lab.load.tally import Outcome, spread, summary
from soslab.lab.scenario.result import audit_json
from soslab.pb.control_pb2 import LabStatus
from soslab.runtime.base import clock
from soslab.runtime.base.environment import is_loopback

# The locustfile prints this, with the time, when its first call is due.
STARTED = "started"
# Longer than the locustfile gives its last calls.
_STOP_S = 20


def locustfile() -> Path:
    """A wheel has it inside the package, and a checkout beside the source root."""
    package = Path(soslab.__file__).parent
    inside = package / "loadtest"
    return (inside if inside.is_dir() else package.parents[1] / "loadtest") / "locustfile.py"


@dataclasses.dataclass
class Run:
    # In seconds since 1970.
    started: float
    # These two are filled in when the run has ended.
    outcomes: list[Outcome] = dataclasses.field(default_factory=list)
    generator_cpu_s: float = 0.0
    # Waits so many seconds at most, and gives True once the last call has ended.
    wait: Callable[[float], bool] = lambda _: True
    # Ends the run early. Calls that are up are released, and counted.
    stop: Callable[[], object] = lambda: None


@contextlib.contextmanager
def offering(
    lab: Lab,
    traffic: Traffic,
    inspect: bool = False,
    progress: Callable[[str], None] | None = None,
    handsets: str = "",
) -> Iterator[Run]:
    """The traffic flows during the block, and its end waits for the last call.

    With the address of the `handsets`, the calls do not pass through control.
    """
    with tempfile.TemporaryDirectory(prefix="soslab-load-") as folder:
        results, log = Path(folder) / "outcomes.json", Path(folder) / "log"
        command = [sys.executable, "-P", "-m", "locust", "-f", str(locustfile()), "--headless"]
        command += ["--users", "1", "--host", lab.client.target, "--only-summary"]
        command += [
            "--traffic",
            json.dumps(dataclasses.asdict(traffic)),
            "--outcomes",
            str(results),
        ]
        command += ["--loglevel", "WARNING", *(["--inspect"] if inspect else [])]
        command += ["--handsets", handsets]
        environment = {k: v for k, v in os.environ.items() if not k.startswith("LOCUST_")}
        environment["SOSLAB_TOKEN"] = lab.client.token
        # Locust reads ~/.locust.conf, and has no option against that.
        environment |= {"HOME": folder, "PYTHONUSERBASE": site.getuserbase()}
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        # Locust ends when its standard input closes, so it cannot outlive us. In a process group
        # of its own it does not get the terminal's Ctrl-C, which is ours to act on.
        with (
            log.open("w") as stderr,
            subprocess.Popen(
                command, cwd=folder, env=environment, stderr=stderr, process_group=0, **pipes
            ) as locust,
        ):
            assert locust.stdout is not None and locust.stdin is not None
            word, _, time = locust.stdout.readline().partition(" ")
            if word != STARTED:
                raise LabError(f"Locust failed: {log.read_text()[-1500:].strip()}")
            ended = threading.Event()
            run = Run(float(time), wait=partial(_has_ended, ended), stop=partial(_stop, locust))
            reader = threading.Thread(
                target=_pass_on, args=(locust.stdout, progress, ended), daemon=True
            )
            reader.start()
            try:
                yield run
                locust.wait()
            finally:
                locust.terminate()
                reader.join()
        if not results.exists():
            raise LabError(f"Locust failed: {log.read_text()[-1500:].strip()}")
        written = json.loads(results.read_text())
        run.outcomes = sorted((Outcome(*row) for row in written["outcomes"]), key=lambda o: o.due)
        run.generator_cpu_s = written["cpu_s"]


def _pass_on(
    lines: IO[str], progress: Callable[[str], None] | None, ended: threading.Event
) -> None:
    try:
        for line in lines:
            if progress is not None:
                progress(line.strip())
    finally:
        ended.set()


def _has_ended(ended: threading.Event, seconds: float) -> bool:
    """It takes no lock. Ctrl-C in `Popen.wait` can leave one held, and the next wait then hangs."""
    until = clock.monotonic() + seconds
    while not ended.is_set() and clock.monotonic() < until:
        clock.block(0.05)
    return ended.is_set()


def _stop(locust: "subprocess.Popen[str]") -> None:
    """Locust writes its results on SIGTERM too, if it has not ended by then."""
    assert locust.stdin is not None
    locust.stdin.close()
    reminder = threading.Timer(_STOP_S, locust.terminate)
    reminder.daemon = True
    reminder.start()


def run_load(
    lab: Lab, traffic: Traffic, progress: Callable[[str], None] | None = None
) -> dict[str, Any]:
    """The result of `soslab load`."""
    return load_test(lab, traffic, progress).to_json()


def measure(
    lab: Lab, traffic: Traffic, progress: Callable[[str], None] | None = None
) -> dict[str, Any]:
    """The calls' summary, with the CPU time that each function took."""
    return _offer(lab, traffic, progress, False).figures


def load_test(
    lab: Lab,
    traffic: Traffic,
    progress: Callable[[str], None] | None = None,
    watch_faults: bool = False,
) -> Load:
    """Ctrl-C ends the traffic, and what was measured until then is the result."""
    status = lab.status()
    if "ue" not in (*(function.name for function in status.functions), *lab.settings().peers):
        raise InputError("this lab runs only some functions, and a load test needs ue among them")
    since_ns = status.time_ns
    load = _offer(lab, traffic, progress, watch_faults)
    figures = load.figures
    if PROFILES[traffic.profile].registered:
        timed = [call.trace for call in load.outcomes if call.timed and not call.causes]
        figures["service_ms"] = service_times(lab.timeline(*timed) if timed else [])
        figures["registered_late"] = sum(call.registered_late for call in load.outcomes)
    if progress is not None and len(load.outcomes) > 2000:
        progress(f"auditing {len(load.outcomes):,} calls")
    report = lab.audit(since_ns=since_ns)
    harmed = {call.trace: call.cause for call in report.harmed}
    for call in load.outcomes:
        call.lacked = (harmed[call.trace],) if call.trace in harmed else ()
    counts = {"calls": figures["failed"], "transfers": figures["transfers_failed"]}
    load.judgement.failures += [f"{n} {what} failed" for what, n in counts.items() if n]
    load.judgement += judge(report)
    figures |= audit_json(report)
    explain(load, lab, report)
    return load


def _offer(
    lab: Lab, traffic: Traffic, progress: Callable[[str], None] | None, watch_faults: bool
) -> Load:
    load, faults, seconds = Load({}, Judgement()), list[str](), traffic.duration
    before = lab.status()
    with offering(lab, traffic, progress=progress, handsets=_handsets_at(lab, before)) as run:
        try:
            if PROFILES[traffic.profile].registered:
                before = lab.status()
            while not run.wait(0 if watch_faults else 1):
                if watch_faults:
                    faults = _mark_changes(lab, faults, load.marks, clock.time() - run.started)
                    run.wait(0.5)
        except KeyboardInterrupt:
            run.stop()
            seconds = round(min(clock.time() - run.started, seconds), 1)
            load.judgement.doubts.append(f"stopped by Ctrl-C after {seconds:g} s")
            if progress is not None:
                progress("releasing the calls that are up; Ctrl-C again gives up the results")
    after = lab.status()
    cpu = _cpu_between(before, after) | {"locust": run.generator_cpu_s}
    lab_ms = 1000 * sum(used for name, used in cpu.items() if name != "locust")
    plan = dataclasses.asdict(traffic) | {"hold": traffic.hold_s, "hosting": after.hosting}
    last = max((call.ended for call in run.outcomes), default=run.started)
    load.outcomes, load.started = run.outcomes, run.started
    load.figures = {
        **summary(run.outcomes),
        "cpu_s": {name: round(used, 3) for name, used in cpu.items()},
        "cpu_ms_per_call": round(lab_ms / len(run.outcomes), 2) if run.outcomes else None,
        "cores": after.cores,
        "shared_processes": _shared_processes(after),
        "spread": spread(run.outcomes),
        "seed": plan.pop("seed"),
        "traffic": plan,
        "seconds": seconds,
        # An overloaded lab works on for long after the last call was offered.
        "busy_seconds": round(max(seconds, last - run.started - traffic.hold_s), 1),
        "interrupted": bool(load.judgement.doubts),
    }
    return load


def _handsets_at(lab: Lab, status: LabStatus) -> str:
    """The address of `ue`, if there is one, and it is a process of this machine."""
    found = [function for function in status.functions if function.name == "ue"]
    if len(found) != 1 or "ue" in lab.settings().peers:
        return ""
    host, _, port = found[0].address.rpartition(":")
    with contextlib.suppress(psutil.Error):
        # Through a tunnel, the lab's loopback is another machine's.
        sockets = psutil.Process(found[0].pid).net_connections("tcp") if is_loopback(host) else []
        if any(each.laddr and str(each.laddr.port) == port for each in sockets):
            return found[0].address
    return ""


def _cpu_between(before: LabStatus, after: LabStatus) -> dict[str, float]:
    cpu = {"redis": after.store_cpu_seconds - before.store_cpu_seconds}
    for sign, status in ((1, after), (-1, before)):
        for function in status.functions:
            cpu[function.name] = cpu.get(function.name, 0) + sign * function.cpu_seconds
    return {name: max(seconds, 0) for name, seconds in cpu.items()}


def _shared_processes(status: LabStatus) -> list[list[str]]:
    """In a compact lab: the functions of each process."""
    sharing = [function for function in status.functions if function.shares_process]
    pids = dict.fromkeys(function.pid for function in sharing)
    return [sorted({f.name for f in sharing if f.pid == pid}) for pid in pids]


def _mark_changes(
    lab: Lab, before: list[str], marks: list[tuple[float, str]], time: float
) -> list[str]:
    """Gives the faults in force now. Someone may inject them from another terminal."""
    try:
        now = [str(fault) for fault in Faults(lab).in_force()]
    except LabError:
        return before
    marks += [(time, fault) for fault in now if fault not in before]
    marks += [(time, f"cleared ({fault})") for fault in before if fault not in now]
    return now
