"""One connection to Redis, on which the commands of a turn of the loop leave in one write.

redis-py opens it. Its own pipelines would cost an object and a task for each turn.
"""

import asyncio
import contextlib
import hashlib
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple, cast
from weakref import WeakKeyDictionary

import hiredis

from soslab.runtime.base.errors import StoreDown
from soslab.runtime.store import dialling
from soslab.runtime.store.url import Address, StoreUrl

Arg = str | bytes | int | float
Command = tuple[Arg, ...]
# Who waits for the reply. None for a write that is kept until it arrives.
Waiter = asyncio.Future[Any] | None

TICK_S = 0.25
_SILENT_TICKS = 4
MAX_WAITING = 100_000
# Errors that mean "not now", after which the connection starts afresh.
_TRANSIENT = ("LOADING", "NOSCRIPT", "BUSY", "MASTERDOWN", "NOAUTH", "WRONGPASS")
# A server that takes no write is as good as away. In a script's error the word comes later.
_NO_WRITES = ("OOM ", "READONLY ", "MISCONF ", "NOREPLICAS ")
_ELSEWHERE = ("MOVED", "ASK", "TRYAGAIN", "CLUSTERDOWN")
PING: Command = ("PING",)
# By digest. Filled while modules are imported.
SCRIPTS: dict[str, str] = {}
_UNSENT = WeakKeyDictionary[asyncio.AbstractEventLoop, dict[Callable[[], None], None]]()
_pack = cast(Callable[[Command], bytes], hiredis.pack_command)


def script(source: str) -> str:
    """Registers a Lua script at import time, and gives the digest for EVALSHA."""
    digest = hashlib.sha1(source.encode()).hexdigest()
    SCRIPTS[digest] = source
    return digest


def unsent_in(loop: asyncio.AbstractEventLoop) -> dict[Callable[[], None], None]:
    """What sends the commands that wait for the end of this turn of the loop."""
    return _UNSENT.setdefault(loop, {})


class Redirected(StoreDown):
    """In a cluster, the key belongs to another node now."""


class Refusing(StoreDown):
    """It answers, but takes no writes: it is full, read-only, or cannot save."""


class Hooks(NamedTuple):
    on_up: Callable[[], object]
    # A posted command that may not have arrived.
    undelivered: Callable[[Command], None]
    # Redis said no, with this error. The command is given if it is lost by that.
    refused: Callable[[str, Command | None], None]
    # A write that changes nothing, which only a server that takes writes accepts.
    probe: Command


class Connection(asyncio.Protocol):
    """It reconnects by itself, to wherever `find` says."""

    def __init__(
        self,
        url: StoreUrl,
        find: Callable[[], Awaitable[Address]],
        hooks: Hooks,
        redirected: Callable[["Connection", str, Command, Waiter], None] | None = None,
    ) -> None:
        self.up = False
        self.failure = StoreDown("Redis: not connected yet")
        self.tried = asyncio.Event()
        self.address: Address = ("", 0)
        self._url = url
        self._find = find
        self._hooks = hooks
        self._redirected = redirected
        self._loop = asyncio.get_running_loop()
        self._unsent = unsent_in(self._loop)
        self._opened: Any = None
        self._transport: asyncio.Transport | None = None
        self._reader = hiredis.Reader()
        self._out: list[bytes] = []
        self._waiting: deque[tuple[Command, Waiter]] = deque()
        self._silence = 0
        self._task = self._loop.create_task(self._stay_connected())

    def run(self, command: Command) -> asyncio.Future[Any]:
        if not self.up:
            raise StoreDown(str(self.failure))
        if len(self._waiting) >= MAX_WAITING:
            raise StoreDown("Redis: too many commands are waiting")
        reply: asyncio.Future[Any] = self._loop.create_future()
        self._send(command, reply)
        return reply

    def post(self, command: Command) -> None:
        if self.up and len(self._waiting) < 2 * MAX_WAITING:
            self._send(command, None)
        else:
            self._hooks.undelivered(command)

    def close(self) -> None:
        self._task.cancel()
        self.drop("closed")

    def _send(self, command: Command, waiter: Waiter) -> None:
        if not self._out:
            self._loop.call_soon(self._flush)
            self._unsent[self._flush] = None
        self._out.append(_pack(command))
        self._waiting.append((command, waiter))

    def _flush(self) -> None:
        out, self._out = self._out, []
        self._unsent.pop(self._flush, None)
        if out and self._transport is not None:
            self._transport.write(b"".join(out))

    def data_received(self, data: bytes) -> None:
        self._silence = 0
        reader = self._reader
        reader.feed(data)
        while self._waiting and (reply := reader.gets()) is not False:
            if type(reply) is hiredis.ReplyError:
                self._on_error(str(reply))
                continue
            waiter = self._waiting.popleft()[1]
            if waiter is not None and not waiter.done():
                waiter.set_result(reply)

    def _on_error(self, error: str) -> None:
        if error.startswith(_TRANSIENT):
            self.drop(error)
        elif word := next((word for word in _NO_WRITES if word in error), ""):
            why = error[error.index(word) :].partition(" script: ")[0].rstrip(". ")
            if self.up:
                self._hooks.refused(why, None)
            self.drop(f"it refuses writes ({why})", Refusing)
        elif self._redirected is not None and error.startswith(_ELSEWHERE):
            self._redirected(self, error, *self._waiting.popleft())
        else:
            command, waiter = self._waiting.popleft()
            self._hooks.refused(error, command if waiter is None else None)
            if waiter is not None and not waiter.done():
                kind = dialling.Unusable if "NOPERM" in error else StoreDown
                waiter.set_exception(kind(f"Redis: {error}"))

    def connection_lost(self, exc: Exception | None) -> None:
        self.drop("the connection was lost")

    def drop(self, failure: str, kind: type[StoreDown] = StoreDown) -> None:
        if self._transport is None:
            return
        transport, self._transport = self._transport, None
        self.up, self.failure, self._out = False, kind(f"Redis: {failure}"), []
        transport.abort()
        waiting, self._waiting = self._waiting, deque()
        for command, waiter in waiting:
            if waiter is None:
                if command is not PING:
                    self._hooks.undelivered(command)
            elif not waiter.done():
                waiter.set_exception(kind(str(self.failure)))

    async def _stay_connected(self) -> None:
        try:
            while True:
                try:
                    async with asyncio.timeout(3 * _SILENT_TICKS * TICK_S):
                        await self._connect()
                except (OSError, StoreDown) as error:
                    self.drop("no answer")
                    self.failure = (
                        error if isinstance(error, StoreDown) else StoreDown("Redis: no answer")
                    )
                self.tried.set()
                await asyncio.sleep(TICK_S)
                await self._watch()
                await self._let_go()
        finally:
            await self._let_go()

    async def _let_go(self) -> None:
        if (opened := self._opened) is not None:
            self._opened = None
            await opened.disconnect(nowait=True)

    async def _watch(self) -> None:
        """Pings even when idle, so that every function on a call's path gives up at once."""
        while self.up:
            self._silence += 1
            if self._silence > _SILENT_TICKS:
                self.drop("silent for a second")
            elif not self._waiting and self._silence > 2:
                self._send(PING, None)
            await asyncio.sleep(TICK_S)

    async def _connect(self) -> None:
        self.address = await self._find()
        self._opened = await dialling.dial(self._url, self.address)
        self._transport = dialling.transport_of(self._opened)
        self._transport.set_protocol(self)
        self._reader, self._silence = hiredis.Reader(), 0
        for source in list(SCRIPTS.values()):
            await self._ask(("SCRIPT", "LOAD", source))
        # Unlike those above, these are refused while Redis loads its file, or takes no writes.
        await self._ask(("DBSIZE",))
        # A node of a cluster checks its memory only for the keys that it has.
        with contextlib.suppress(Redirected):
            await self._ask(self._hooks.probe)
        self.up = True
        self._hooks.on_up()

    def _ask(self, command: Command) -> asyncio.Future[Any]:
        reply: asyncio.Future[Any] = self._loop.create_future()
        self._send(command, reply)
        return reply
