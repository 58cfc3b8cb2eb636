"""Calls for Locust: each is placed, handed over and released through the handsets' control API.

    locust -f loadtest/locustfile.py --host 127.0.0.1:7911 --call-profile mixed

Each Locust user starts --call-rate calls a second, whether or not earlier ones have ended, so a
slow network cannot hide by slowing its callers. A set-up is timed from its intended start.
"""

import dataclasses
import itertools
import json
import os
import random
import sys
import time
from pathlib import Path
from typing import Any

import gevent
from gevent.event import Event
from gevent.pool import Group, Pool
from locust import User, events, task
from locust.exception import StopUser
from locust.runners import MasterRunner, WorkerRunner

from soslab.core.network.config import Config
from soslab.core.signalling import ops
from soslab.lab.api.client import LabError
from soslab.lab.api.places import places_of
from soslab.lab.load.caller import Caller
from soslab.lab.load.link import GreenLink
from soslab.lab.load.plan import PROFILES, Kind, Traffic, schedule
from soslab.lab.load.tally import Outcome, percentiles, summary
from soslab.pb.handsets_pb2 import DialRequest
from soslab.pb.identity_pb2 import NoReply

# How long a stopped run waits for the calls that are in set-up, transfer or release.
FINISH_S = 15
REGISTERED_AT_ONCE = 8
PROGRESS_S = 2

outcomes: list[Outcome] = []
links: dict[str, GreenLink] = {}
user_numbers = itertools.count()
calls = Group()
stopped = Event()
finished_workers: set[str] = set()
cpu_at_start = [time.process_time()]


@events.init_command_line_parser.add_listener
def add_options(parser: Any) -> None:
    parser.add_argument("--call-rate", type=float, default=1.0, help="Calls a second for each user")
    parser.add_argument("--call-profile", choices=list(PROFILES), default="steady")
    parser.add_argument(
        "--hold", type=float, default=-1, help="Seconds to handover; -1: as profile"
    )
    parser.add_argument("--handovers", type=int, default=1, help="Handovers in each call")
    parser.add_argument("--seed", type=int, default=1, help="Seed of arrival times and places")
    # How `soslab load` and `soslab drill` drive this file.
    for name in ("--traffic", "--outcomes", "--handsets"):
        parser.add_argument(name, default="", include_in_web_ui=False)
    parser.add_argument("--inspect", action="store_true", include_in_web_ui=False)


def traffic_of(options: Any) -> Traffic:
    if options.traffic:
        return Traffic(**json.loads(options.traffic))
    hold = options.hold if options.hold >= 0 else None
    return Traffic(
        options.call_rate, 0, options.call_profile, hold, options.handovers, seed=options.seed
    )


def report_to_parent(environment: Any, start: float, duration: float) -> None:
    def quit_with_parent() -> None:
        gevent.socket.wait_read(sys.stdin.fileno())
        environment.runner.quit()

    gevent.spawn(quit_with_parent)
    counted = failed = 0
    while not stopped.wait(PROGRESS_S):
        latest, counted = outcomes[counted:], len(outcomes)
        failed += sum(bool(outcome.failure) for outcome in latest)
        p99 = percentiles(o.setup_ms for o in latest if o.setup_ms is not None)["p99"]
        elapsed = time.time() - start
        line = f"{elapsed:.0f} of {duration:g} s: " if elapsed < duration + 0.5 else "finishing: "
        line += f"{len(calls)} calls up, {counted} ended, {failed} failed"
        print(line if p99 is None else f"{line}, p99 set-up {p99:.0f} ms", flush=True)


@events.init.add_listener
def on_init(runner: Any, **_: Any) -> None:
    def finish(**_: Any) -> None:
        runner.stop()
        last: dict[str, Any] = {}
        on_report(last)
        runner.send_message("finished", last)

    def finished(msg: Any, **_: Any) -> None:
        on_worker_report(msg.data)
        finished_workers.add(msg.node_id)

    if isinstance(runner, WorkerRunner):
        runner.register_message("finish", finish)
    elif isinstance(runner, MasterRunner):
        runner.register_message("finished", finished)


@events.test_start.add_listener
def on_start(**_: Any) -> None:
    outcomes.clear()
    stopped.clear()


@events.test_stopping.add_listener
def on_stopping(environment: Any, **_: Any) -> None:
    """A master that quits gives its workers half a second, and would lose their last calls."""
    if not isinstance(runner := environment.runner, MasterRunner):
        return
    finished_workers.clear()
    runner.send_message("finish")
    deadline = time.monotonic() + FINISH_S + 5
    while late := {w.id for w in runner.clients.all if w.state != "missing"} - finished_workers:
        if time.monotonic() > deadline:
            print(f"soslab: the last calls of {', '.join(late)} are not counted", file=sys.stderr)
            return
        gevent.sleep(0.05)


@events.test_stop.add_listener
def on_stop(**_: Any) -> None:
    """Calls are hung up and counted, so that none is left in the lab or out of the figures."""
    stopped.set()
    calls.join(timeout=FINISH_S)
    calls.kill(timeout=1)


@events.report_to_master.add_listener
def on_report(data: dict[str, Any], **_: Any) -> None:
    data["outcomes"] = [dataclasses.astuple(outcome) for outcome in outcomes]
    outcomes.clear()


@events.worker_report.add_listener
def on_worker_report(data: dict[str, Any], **_: Any) -> None:
    outcomes.extend(Outcome(*row) for row in data.get("outcomes", ()))


@events.quitting.add_listener
def on_quitting(environment: Any, **_: Any) -> None:
    if path := environment.parsed_options.outcomes:
        cpu_s = time.process_time() - cpu_at_start[0]
        rows = [[getattr(outcome, name) for name in Outcome.__slots__] for outcome in outcomes]
        Path(path).write_text(json.dumps({"outcomes": rows, "cpu_s": cpu_s}))
    elif not isinstance(environment.runner, WorkerRunner):
        # After a signal the run is still going on.
        environment.runner.stop()
        print(f"soslab, from raw timings: {json.dumps(summary(outcomes))}")


class Callers(User):
    host = os.environ.get("SOSLAB_TARGET", "127.0.0.1:7911")

    @task
    def place_calls(self) -> None:
        options: Any = self.environment.parsed_options
        target = str(self.host).rpartition("//")[2].rstrip("/")
        link = links.setdefault(target, GreenLink(target, os.environ.get("SOSLAB_TOKEN", "")))
        if options.handsets and link.handsets is None:
            link.handsets = GreenLink(options.handsets, "", direct=True)
        try:
            config = link.call(ops.GET_CONFIG, NoReply())
        except LabError as error:
            self.give_up(str(error))
            return
        traffic, settings = traffic_of(options), Config(config, {}).settings
        caller = Caller(link, stopped.wait, settings, traffic, options.inspect, places_of(config))
        worker = getattr(self.environment.runner, "worker_index", 0)
        draw = random.Random(f"{traffic.seed} {worker} {next(user_numbers)}")
        try:
            Pool(REGISTERED_AT_ONCE).map(caller.register, [draw] * caller.handsets_to_register)
        except LabError as error:
            self.give_up(f"handsets cannot register: {error}")
            return
        start = time.time()
        if options.outcomes:
            cpu_at_start[0] = time.process_time()
            print(f"started {start}", flush=True)
            gevent.spawn(report_to_parent, self.environment, start, traffic.duration)
        for offset, kind in schedule(traffic, draw):
            gevent.sleep(max(start + offset - time.time(), 0))
            calls.spawn(self.one_call, caller, kind, start + offset, caller.request(kind, draw))
        calls.join()
        if self.environment.runner is not None:
            gevent.spawn(self.environment.runner.quit)
        raise StopUser

    def give_up(self, why: str) -> None:
        self.record("reach the lab", 0, why)
        if self.environment.parsed_options.outcomes:
            sys.exit(why)
        gevent.sleep(1)

    def one_call(self, caller: Caller, kind: Kind, due: float, request: DialRequest) -> None:
        outcome = Outcome(kind, due, (time.time() - due) * 1000)
        try:
            caller.carry(outcome, request)
        except gevent.GreenletExit:
            outcome.failure = f"no answer within {FINISH_S} s of the run's end"
            outcome.ended = time.time()
        outcomes.append(outcome)
        if self.environment.parsed_options.outcomes:
            # Nobody reads Locust's own statistics then.
            return
        if outcome.setup_ms is not None:
            self.record(f"{kind} set-up", outcome.setup_ms, "")
        for _, elapsed_ms, failure in outcome.transfers:
            self.record(f"{kind} transfer", elapsed_ms, failure)
        self.record(f"{kind} call", (outcome.ended - due) * 1000, outcome.failure)

    def record(self, name: str, elapsed_ms: float, failure: str) -> None:
        self.environment.events.request.fire(
            request_type="call",
            name=name,
            response_time=elapsed_ms,
            response_length=0,
            exception=LabError(failure) if failure else None,
        )
