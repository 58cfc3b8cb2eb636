"""Measures the lab and its peers side by side: `python -m loadtest.bench [PART...]`.

docs/capacity.md gives the method and the figures.
"""

import argparse
import asyncio
import itertools
import statistics
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import psutil

from loadtest.bench_peers import cpu_per_call_ms
from soslab.core.signalling import ops
from soslab.lab.api.lab import Lab
from soslab.lab.load import capacity, report
from soslab.lab.load.plan import Traffic
from soslab.lab.load.run import measure, offering, run_load
from soslab.lab.load.tally import summary
from soslab.pb.handsets_pb2 import Attempt, DialRequest
from soslab.pb.location_pb2 import Point
from soslab.runtime.transport.link_client import Link

Rows = Iterator[tuple[str, str]]
Result = dict[str, Any]
TRIAL_S = 5
HELD_TURNS = 8
# Each one's program, and the calls a second that SIPp offers it.
PEERS = {"Sippy": ("b2bua_simple", 100), "Kamailio": ("kamailio", 1000)}
# A refused call would be a cheap and a quick one.
NO_REFUSALS = {"safeguards": {"overload_control": False}}
# They are not part of the network under test.
GENERATORS = ("locust", "control")


@cache
def at_capacity(transport: str, handovers: int, compact: bool = False) -> capacity.Trial:
    traffic = Traffic(15 if transport == "unary" else 80, TRIAL_S, handovers=handovers)
    with Lab.start(settings={"transport": transport}, compact=compact) as lab:
        run_load(lab, Traffic(10, 1))
        trials = capacity.search(
            lambda t: run_load(lab, t),
            traffic,
            20_000,
            lambda t: print(f"  {report.trial_text(t)}"),
        )
    return capacity.best(trials) or trials[-1]


def transports() -> Rows:
    links, unary = at_capacity("link", 1), at_capacity("unary", 1)
    yield "capacity on links, calls a second", f"{links.rate:g}"
    yield "capacity on plain RPCs", f"{unary.rate:g}"
    yield "links against plain RPCs", f"{links.rate / unary.rate:.1f}x"


def _cpu_ms(results: list[Result]) -> dict[str, float]:
    """For a call, by process, the busiest first."""
    seconds: defaultdict[str, float] = defaultdict(float)
    for result in results:
        for name, used in result["cpu_s"].items():
            seconds[name] += used
    calls = sum(result["offered"] for result in results)
    busiest = sorted(seconds, key=seconds.__getitem__, reverse=True)
    return {name: seconds[name] * 1000 / calls for name in busiest if name not in GENERATORS}


def _listed(cpu_ms: dict[str, float]) -> str:
    return ", ".join(f"{name} {ms:.2f}" for name, ms in cpu_ms.items() if ms > 0.05)


def _turn(lab: Lab, traffic: Traffic) -> Result:
    result = measure(lab, traffic)
    if result["failed"]:
        raise SystemExit(f"{result['failed']} calls failed at {traffic.rate:g} a second")
    return result


def cpu() -> Rows:
    """We and the peers take turns, so that a change in the machine's speed meets each alike."""
    rate, results = at_capacity("link", 0, compact=True).rate, []
    yield "compact capacity with no handover, calls a second", f"{rate:g}"
    theirs: dict[str, list[float]] = {name: [] for name in PEERS}
    with Lab.start(settings=NO_REFUSALS, compact=True) as lab:
        run_load(lab, Traffic(10, 1))
        for seed in range(3):
            results.append(_turn(lab, Traffic(rate, TRIAL_S, handovers=0, seed=seed)))
            for name, timings in theirs.items():
                timings.append(cpu_per_call_ms(*PEERS[name], TRIAL_S))
    ours = sum(_cpu_ms(results).values())
    yield "CPU for a call's set-up and release, compact", f"{ours:.2f} ms"
    for name, timings in theirs.items():
        ms = statistics.mean(timings)
        yield (
            f"CPU for a call through {name}, and ours against it",
            f"{ms:.2f} ms, {ours / ms:.2f}x",
        )


async def _hold(target: str, count: int) -> None:
    """Dials calls and leaves them up, a few at a time so that none is refused."""
    link, numbers = Link(target, (), may_move=False, patient=True), itertools.count()

    async def dial() -> None:
        while (number := next(numbers)) < count:
            request = DialRequest(
                at=Point(lat=39.05 + number % 300 / 1000, lon=-98.4), sampled=True
            )
            reply = await link.request(ops.DIAL.path, request.SerializeToString(), "", 60, None)
            if Attempt.FromString(reply).state != Attempt.STATE_CONNECTED:
                raise SystemExit("a call to be held did not connect")

    await asyncio.gather(*(dial() for _ in range(250)))
    link.close()


def _turns(labs: list[Lab], rate: float) -> list[list[Result]]:
    """Each lab goes first as often as the other, and both get the same arrivals."""
    results: list[list[Result]] = [[] for _ in labs]
    for seed in range(HELD_TURNS):
        for lab, own in list(zip(labs, results, strict=True))[:: -1 if seed % 2 else 1]:
            own.append(_turn(lab, Traffic(rate, TRIAL_S, seed=seed)))
    return results


def _megabytes(lab: Lab) -> dict[str, float]:
    assert lab.local is not None
    return {
        n: psutil.Process(p.pid).memory_info().rss / 1e6 for n, p in lab.local.processes.items()
    }


def held() -> Rows:
    """Sessions are long here, so that no refresh falls due and only the number of calls differs."""
    rate = at_capacity("link", 1).rate // 2
    settings = {**NO_REFUSALS, "timers": {"session": 10_800}}
    with Lab.start(settings=settings) as lab, Lab.start(settings=settings) as fuller:
        idle = {name: mb for name, mb in _megabytes(lab).items() if name != "redis"}
        largest = max(idle, key=idle.__getitem__)
        yield (
            "memory of an idle function",
            f"{statistics.median(idle.values()):.0f} MB; {largest} {idle[largest]:.0f} MB",
        )
        empty = lab.status().store_bytes
        asyncio.run(_hold(lab.client.target, 5_000))
        yield "Redis for a held call", f"{(lab.status().store_bytes - empty) / 5_000_000:.1f} kB"
        asyncio.run(_hold(fuller.client.target, 50_000))
        turns = _turns([lab, fuller], rate)
    p99s = [sorted(result["setup_ms"]["p99"] for result in own) for own in turns]
    few, many = map(statistics.median, p99s)
    yield (
        f"p99 set-up at {rate:g} a second with 5,000 held, and 50,000",
        f"{few:.0f} ms, {many:.0f} ms: {many / few:.2f}x",
    )
    for count, timings, own in zip(("5,000", "50,000"), p99s, turns, strict=True):
        used = _cpu_ms(own)
        yield f"  with {count}: p99 of each turn", " ".join(f"{ms:.0f}" for ms in timings)
        yield "    CPU for a call", f"{sum(used.values()):.2f} ms: {_listed(used)}"


def overload() -> Rows:
    rate, seconds = at_capacity("link", 1).rate, 3 * TRIAL_S
    with Lab.start() as lab:
        run_load(lab, Traffic(10, 1))
        with offering(lab, Traffic(rate / 5, seconds, ordinary_rate=3 * rate)) as run:
            pass
        kinds: dict[str, Any] = summary(run.outcomes)["by_kind"]
        yield (
            "ordinary calls at 3x, emergency at 0.2x: connected",
            "; ".join(
                f"{kind} {n['connected']} of {n['offered']}, p99 {n['setup_ms']['p99']} ms"
                for kind, n in kinds.items()
            ),
        )
        # Capacity is bound by latency, so a lab may carry twice that and refuse nobody.
        for factor in (2, 4):
            yield from _surge(lab, rate, factor, seconds)


def _surge(lab: Lab, rate: float, factor: int, seconds: float) -> Rows:
    with offering(lab, Traffic(factor * rate, seconds)) as run:
        pass
    ended = run.started + seconds
    # A backlog that is worked off afterwards is not what the lab carried in that time.
    lasted = [o for o in run.outcomes if not o.failure and o.ended <= ended]
    # A call that IMS refuses may connect in CS, and then has no handover to make.
    moved = [o for o in lasted if not any(why for _, _, why in o.transfers)]
    yield (
        f"emergency calls at {factor}x, against capacity: connected and released; handed over too",
        "; ".join(f"{len(calls) / seconds / rate:.0%}" for calls in (lasted, moved)),
    )
    if (result := summary(run.outcomes))["generator_behind"]:
        yield "  the generator fell behind, at p99 by", f"{result['generator_late_ms']['p99']} ms"
    with offering(lab, Traffic(rate / 2, TRIAL_S)) as run:
        pass
    failed = [o.due for o in run.outcomes if o.failure]
    yield (
        f"  then at 0.5x, from {run.started - ended:.1f} s after the overload's end",
        f"{len(failed)} calls fail, the last at {max(failed) - ended:.1f} s"
        if failed
        else "no call fails",
    )


def soak() -> Rows:
    """Lifetimes are a minute here, so that what only expires has reached its level by then."""
    timers = dict.fromkeys(("emergency_registration", "registration", "temporary_identity"), 60)
    rate = min(at_capacity("link", 1).rate, 50)
    with Lab.start(settings={"timers": timers}) as lab:
        samples = []
        with offering(lab, Traffic(rate, 600)) as run:
            for minute in range(1, 11):
                time.sleep(max(run.started + 60 * minute - time.time(), 0))
                samples.append(_megabytes(lab))
        result = summary(run.outcomes)
        yield (
            f"ten minutes at {rate:g} calls a second: failed",
            f"{result['failed']} of {result['offered']}",
        )
        functions = (sum(sample.values()) - sample["redis"] for sample in samples)
        yield "  all functions, MB at each minute", " ".join(f"{mb:.0f}" for mb in functions)
        yield "  Redis, MB at each minute", " ".join(f"{sample['redis']:.0f}" for sample in samples)


# Overload follows the capacity that it is held against, since a machine's speed drifts.
PARTS: dict[str, Callable[[], Rows]] = {
    p.__name__: p for p in (transports, overload, cpu, held, soak)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; default all"
    )
    names = parser.parse_args().parts or list(PARTS)
    if unknown := set(names) - set(PARTS):
        parser.error(f"there is no part named {', '.join(unknown)}")
    for name in names:
        for what, value in PARTS[name]():
            print(f"| {what} | {value} |", flush=True)


if __name__ == "__main__":
    main()
