"""A simulated lab: its functions, its store and its clock. It is the Host that faults act on."""

import asyncio
import contextvars
import dataclasses
import logging
import random
from collections.abc import Callable
from typing import Any

from soslab.core.base.errors import InputError
from soslab.core.base.functions import GATEWAYS
from soslab.core.base.topology import CONTROL, FUNCTIONS
from soslab.core.network.config import Config
from soslab.core.signalling.sip import copy_of
from soslab.lab.control.function import Control
from soslab.lab.hosting.host import REDIS, Action, function_of, member
from soslab.lab.labfile.definition import Compiled
from soslab.lab.simulation.links import HOP_S, SimulatedFabric
from soslab.lab.simulation.loop import LIFE, Life, VirtualLoop
from soslab.lab.simulation.shelf import MemoryShelf
from soslab.lab.simulation.store import Server, SimulatedRedis
from soslab.lab.simulation.taps import Tap
from soslab.nf import class_of
from soslab.runtime.base import clock
from soslab.runtime.base.environment import Environment
from soslab.runtime.node import Node
from soslab.runtime.process.management import Management

# 2027-01-01, so that a seed's output does not depend on the day.
_EPOCH_NS = 1_798_761_600 * 10**9
_WORLD: contextvars.ContextVar["World"] = contextvars.ContextVar("world")
_SIMULATED = [name for name in FUNCTIONS if name not in GATEWAYS]
# What was sent before a death arrives before the news of it.
_DEATH_KNOWN_S = 12 * HOP_S


def check_simulable(config: Config) -> None:
    settings = config.settings
    outside = [f"the function {name}" for name in settings.peers]
    outside += [f"the PSAP {name}" for name in config.psaps.names if config.psaps.outside_uri(name)]
    outside += ["the LoST server"] * bool(settings.edge.lost_server)
    outside += ["the ESRP"] * bool(settings.edge.esrp)
    outside += [f"the function {name}" for name in settings.diameter.replace]
    if outside:
        raise InputError(f"{outside[0]} is outside the lab, and a simulation has no real sockets")
    if settings.safeguards.replica_acks:
        raise InputError(
            "safeguards.replica_acks needs a real Redis with replicas, not a simulation"
        )


class _Errors(logging.Filter):
    """What a simulated function logs belongs to its run, and not on the terminal."""

    def filter(self, record: logging.LogRecord) -> bool:
        if (world := _WORLD.get(None)) is not None and record.exc_info:
            world.loop.errors.append(f"{record.getMessage()}: {record.exc_info[1]!r}")
        return world is None


_ERRORS = _Errors()
_LOGGERS = ("runtime.node", "runtime.transport.dispatch", "runtime.store.client")


@dataclasses.dataclass
class _Member:
    life: Life
    node: Node


class World:
    has_network = False

    def __init__(
        self, compiled: Compiled, seed: int, eager: bool = True, epoch_ns: int = _EPOCH_NS
    ) -> None:
        """Unless it is `eager`, a function starts when it is first spoken to."""
        for name in _LOGGERS:
            logging.getLogger(f"soslab.{name}").addFilter(_ERRORS)
        self.loop = VirtualLoop()
        self._epoch_ns, self._last_ns = epoch_ns, 0
        self._busy: dict[Life, float] = {}
        ids = random.Random(seed)
        self.clock = clock.Clock(self._time_ns, self.loop.time, self._busy_for, float, ids, ids)
        self.context = contextvars.Context()
        self.context.run(clock.install, self.clock)
        self.context.run(_WORLD.set, self)
        self.store = Server(self.loop, lambda: epoch_ns + int(self.loop.now * 1e9))
        self.fabric = SimulatedFabric(self.loop, self._start_unasked, self._patience_s)
        self.fabric.endpoints = dict.fromkeys(FUNCTIONS)
        self.members: dict[str, _Member] = {}
        # Those that were killed while Redis was away, and so took the only copy of a record along.
        self.died_unsaved: list[str] = []
        self._environment = Environment(peers={name: name for name in (*FUNCTIONS, "compact")})
        self._shelf = MemoryShelf(compiled.maps)
        self.fabric.endpoints["compact"] = None
        node = self._inside(lambda: self._node(CONTROL))
        assert node.endpoint is not None
        self.control: Control = self._inside(
            lambda: Control(node, self._shelf, copy_of(compiled.source)), node.endpoint.context
        )
        self.control.supervisor.watches = lambda address: address in self.members
        node.dispatcher.add(self.control)
        try:
            check_simulable(self.control.config)
        except InputError:
            self.close()
            raise
        for name in _SIMULATED if eager else ():
            self._start(name)

    def listen(self, tap: Tap | None) -> None:
        self.fabric.tap = self.store.tap = tap

    def keep_traces(self) -> None:
        """The ladders so far outlast the hours that a run is given to come to rest."""
        memory = self.store.memory
        for key in memory.do_scan(b"0", b"MATCH", b"trace:*", b"TYPE", b"stream")[1]:
            memory.lasting.add(key)

    def close(self) -> None:
        self.listen(None)
        # So that a handler which awaits in its `finally` is not reported on the terminal.
        (quiet := contextvars.Context()).run(_WORLD.set, self)
        self.loop.close(quiet)

    def states(self) -> dict[str, str]:
        lives = {name: known.life for name, known in self.members.items()}
        states = {
            name: "dead" if life.dead else "running" if life.parked is None else "paused"
            for name, life in lives.items()
        }
        return {REDIS: self.store.state} | states

    def act(self, action: Action, member: str) -> None:
        if member == REDIS:
            self.store.act(action)
            return
        self._start_unasked(member)
        if member not in self.members or member == CONTROL:
            raise InputError(f"a simulated lab has no {member!r} that could be stopped")
        life, endpoint = self.members[member].life, self.members[member].node.endpoint
        assert endpoint is not None
        if life.dead:
            if action == "start":
                self._start(member, again=True)
        elif action == "kill":
            if self.store.awaits_writes_of(member) or self.members[member].node.redis.backlog:
                self.died_unsaved.append(member)
            life.dead, life.parked, endpoint.alive = True, None, False
            self.loop.call_later(_DEATH_KNOWN_S, endpoint.break_links, context=self.context.copy())
        elif action == "pause":
            life.parked = life.parked or []
            self._inside(endpoint.freeze)
        else:
            endpoint.dispatcher.held = None
            self.loop.thaw(life)

    def scale(self, function: str, replicas: int) -> None:
        wanted = [member(function, number) for number in range(1, replicas + 1)]
        for name in wanted:
            self.fabric.endpoints.setdefault(name, None)
        placed = self._inside(lambda: asyncio.ensure_future(self.control.place(function, wanted)))
        self.loop.run(self.loop.now + 60, placed.done)
        for name in wanted:
            self._start_unasked(name)
        for name in [n for n in self.members if function_of(n) == function and n not in wanted]:
            # It is given the time to finish what it has begun, as a real one is.
            self.loop.run(self.loop.now + 2, lambda: not self.members[name].node.dispatcher.running)  # noqa: B023
            self.act("kill", name)
            del self.members[name]
            self.fabric.endpoints[name] = None

    def spread(self, replicas: dict[str, int]) -> None:
        """As `scale`, for a lab in which nothing has started yet."""
        for function, count in replicas.items():
            names = [member(function, number) for number in range(1, count + 1)]
            self.fabric.endpoints |= dict.fromkeys(names)
            self._environment.peers[function] = "|".join(names)

    def stand_in(self, name: str) -> Node:
        """A node with no function in it, for a test to play that function."""

        def start() -> Node:
            (node := self._node(name)).configure(self.control.config)
            return node

        made: Node = self._inside(start)
        return made

    def _inside(self, work: Callable[[], Any], context: contextvars.Context | None = None) -> Any:
        """Runs plain code as if the loop had called it."""
        outer = asyncio._get_running_loop()
        asyncio._set_running_loop(self.loop.loop)
        try:
            return (context or self.context).copy().run(work)
        finally:
            asyncio._set_running_loop(outer)

    def _node(self, name: str) -> Node:
        LIFE.set(life := Life())
        node = Node(
            function_of(name), self._environment, self.fabric, SimulatedRedis(self.store, name)
        )
        self.members[name] = _Member(life, node)
        self.fabric.endpoints[name] = node.endpoint
        return node

    def _start_unasked(self, name: str) -> None:
        known = name in self.fabric.endpoints and function_of(name) in _SIMULATED
        if known and name not in self.members:
            self._start(name)

    def _start(self, name: str, again: bool = False) -> None:
        def start() -> None:
            node, cls = self._node(name), class_of(function_of(name))
            function = cls(node)
            node.dispatcher.add(management := Management(node, cls.MAPS, _nothing, self._shelf))
            node.dispatcher.add(function)
            if not again:
                management.take(self.control.config.source)
                return

            async def resume() -> None:
                await function.start()
                management.take(self.control.config.source)

            node.spawn(resume())

        self._inside(start)

    def _time_ns(self) -> int:
        """No two readings are the same, so events sort as they happened."""
        self._last_ns = max(self._epoch_ns + int(self.loop.now * 1e9), self._last_ns + 1)
        return self._last_ns

    def _busy_for(self, seconds: float) -> None:
        """The function that calls it does nothing else for so long."""
        life = LIFE.get()
        until = self._busy[life] = max(self._busy.get(life, 0), self.loop.now) + seconds
        life.parked = life.parked or []
        self.loop.call_at(until, self._done_being_busy, life, until, context=self.context.copy())

    def _done_being_busy(self, life: Life, until: float) -> None:
        if self._busy[life] == until:
            self.loop.thaw(life)

    def _patience_s(self) -> float:
        return float(self.control.settings.timers.transaction)


async def _nothing() -> None:
    pass
