"""A simulated Redis server, and a function's connection to it."""

import asyncio
import contextvars
import math
from collections.abc import Callable
from typing import Any

from soslab.lab.hosting.host import REDIS
from soslab.lab.simulation.loop import LIFE, Handle, VirtualLoop
from soslab.lab.simulation.memory import Memory
from soslab.lab.simulation.taps import Crossing, Tap
from soslab.runtime.base import clock
from soslab.runtime.base.errors import StoreDown
from soslab.runtime.store.client import LOOK_S, Redis
from soslab.runtime.store.connection import TICK_S, Command, Hooks, Waiter
from soslab.runtime.store.servers import Servers

_WRITES = frozenset({"SET", "DEL", "GETDEL", "EVALSHA", "ZADD"})
_REPLY_S = 0.00002
_SILENT_S = 4.5 * TICK_S


class Server:
    """Its file has every write, so it keeps its data when it is killed."""

    def __init__(self, loop: VirtualLoop, time_ns: Callable[[], int]) -> None:
        self.loop = loop
        self.memory = Memory(lambda: time_ns() // 10**6)
        self.state = "running"
        self.tap: Tap | None = None
        self.connections: list[Connection] = []
        # What a frozen server has not read yet. It does so later, even if nobody waits.
        self._unread: list[tuple[Connection, Command, Waiter]] = []
        self._sleepers: dict[str, list[asyncio.Future[None]]] = {}

    def act(self, action: str) -> None:
        if action == "empty":
            self.memory.do_flushall()
            self._wake("")
            return
        self.state = {"kill": "dead", "pause": "paused"}.get(action, "running")
        if self.state != "paused":
            unread, self._unread = self._unread, []
            for command in unread if self.state == "running" else ():
                self.serve(*command)
        delay = {"dead": 2 * _REPLY_S, "paused": _SILENT_S, "running": TICK_S / 2}[self.state]
        for connection in self.connections:
            self.loop.call_later(delay, connection.notice, context=connection.context)

    def serve(self, connection: "Connection", command: Command, waiter: Waiter) -> None:
        if self.state == "paused":
            self._unread.append((connection, command, waiter))
        elif self.state == "running":
            result = self.memory.execute(command)
            if command[0] == "ZADD":
                self._wake(str(command[1]))
            if waiter is None:
                connection.unanswered.pop(id(command), None)
            else:
                self.loop.call_later(
                    _REPLY_S, connection.answer, command, result, context=connection.context
                )

    def awaits_writes_of(self, member: str) -> bool:
        """Those of an outage, which may have ended this instant."""
        return any(
            each.member == member
            and each.unanswered
            and (self.state == "dead" or each.back_at == self.loop.now)
            for each in self.connections
        )

    def change_of(self, key: str) -> asyncio.Future[None]:
        """Of a sorted set, or with "" of everything. In place of polling, which would cost time."""
        self._sleepers.setdefault(key, []).append(sleeper := self.loop.create_future())
        return sleeper

    def _wake(self, key: str) -> None:
        for sleeper in self._sleepers.pop(key, ()):
            if not sleeper.done():
                sleeper.set_result(None)


class Connection:
    def __init__(self, server: Server, member: str, hooks: Hooks) -> None:
        self.up = server.state == "running"
        self.failure = StoreDown("Redis: not reachable")
        self.masters = [self]
        self.back_at = -1.0
        self.context = contextvars.copy_context()
        self.unanswered: dict[int, tuple[Command, Waiter]] = {}
        self._server = server
        self.member = member
        self._hooks = hooks
        self._life = LIFE.get()
        server.connections.append(self)

    def run(self, command: Command) -> asyncio.Future[Any]:
        if not self.up:
            raise StoreDown(str(self.failure))
        self._send(command, reply := self._server.loop.create_future())
        return reply

    def post(self, command: Command) -> None:
        if self.up:
            self._send(command, None)
        else:
            self._hooks.undelivered(command)

    def _send(self, command: Command, waiter: Waiter) -> None:
        # A tuple of its own, since its identity names it.
        command = (command[0], *command[1:])
        self.unanswered[id(command)] = command, waiter
        self._server.loop.call_soon(self._write, command, waiter)

    def _write(self, command: Command, waiter: Waiter) -> None:
        tap = self._server.tap if command[0] in _WRITES else None
        table = str(command[3 if command[0] == "EVALSHA" else 1]).split(":")[:2] if tap else []
        if tap is None or table[0] == "store":
            self._server.serve(self, command, waiter)
            return
        tap.before(Crossing("write", self.member, REDIS, table[-1]))
        if self._life.parked is not None:
            # Ahead of its later writes, which are about to be parked.
            self._life.parked.append(Handle(self._server.serve, (self, command, waiter), None, 0))
        elif not self._life.dead:
            self._server.serve(self, command, waiter)
        tap.after()

    def answer(self, command: Command, result: Any) -> None:
        _, waiter = self.unanswered.pop(id(command), (None, None))
        if waiter is not None and not waiter.done():
            waiter.set_result(result)

    def notice(self) -> None:
        was_up, self.up = self.up, self._server.state == "running"
        if self.up and not was_up:
            self.back_at = self._server.loop.now
            self._hooks.on_up()
        elif not self.up:
            unanswered, self.unanswered = self.unanswered, {}
            for command, waiter in unanswered.values():
                if waiter is None:
                    self._hooks.undelivered(command)
                elif not waiter.done():
                    waiter.set_exception(StoreDown(str(self.failure)))

    def one_key_each(self, name: str) -> list[str]:
        return [name]

    async def first_attempt(self) -> None:
        pass

    async def acknowledged(self, key: str, marker: str, replicas: int) -> int:
        return 0

    async def close(self) -> None:
        self._server.connections.remove(self)


class SimulatedRedis(Redis):
    def __init__(self, server: Server, member: str) -> None:
        self._server = server
        self._member = member
        super().__init__("")

    def _connect(self, url: str) -> Servers:
        return Connection(self._server, self._member, self._hooks())

    async def _watch(self) -> None:
        while True:
            await self.check()
            await self._server.change_of("")
            await asyncio.sleep(LOOK_S * clock.random())

    async def overdue(self, name: str) -> list[bytes]:
        """Sleeps through the looks that would find nothing."""
        while True:
            due = min((self._server.memory.value(name.encode()) or {}).values(), default=math.inf)
            if due <= clock.time():
                return await super().overdue(name)
            change = self._server.change_of(name)
            if due < math.inf:
                wake = self._server.loop.call_later(due - clock.time() + 0.001, change.cancel)
                await asyncio.wait([change])
                wake.cancel()
            else:
                await change
