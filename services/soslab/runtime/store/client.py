"""A function's way to Redis: its prefix, the writes that wait out an outage, and losses of data."""

import asyncio
import contextlib
import logging
from collections import Counter, deque
from collections.abc import Awaitable, Callable
from typing import Any

from soslab.runtime.base import clock
from soslab.runtime.base.errors import StoreDown
from soslab.runtime.store import url as urls
from soslab.runtime.store.cluster import SLOTS as SLOTS
from soslab.runtime.store.cluster import Cluster
from soslab.runtime.store.cluster import slot_of as slot_of
from soslab.runtime.store.connection import MAX_WAITING, PING, Arg, Command, Hooks
from soslab.runtime.store.servers import Servers, Single
from soslab.runtime.store.sharing import Shared
from soslab.runtime.store.url import CLUSTER_SCHEME as CLUSTER_SCHEME
from soslab.runtime.store.url import addresses_in as addresses_in

log = logging.getLogger(__name__)

# How often the store is looked at for what nobody announces: lost data, and others' timers.
LOOK_S = 0.5
# On each master: when its data began, then "lost" if earlier data was known to be there.
_EPOCH = "store:epoch"
_EPOCH_LIFETIME_S = 86400
_RENEW_S = 10.0


class Redis:
    def __init__(self, url: str, shared: Shared | None = None) -> None:
        self._shared = shared
        self.counters = Counter({"store refused": 0, "store dropped": 0, "store emptied": 0})
        # The latest time at which data is known to have been lost.
        self.lost_ns = 0
        # Called when Redis has lost its data, to write back what this process still holds.
        self.on_emptied: list[Callable[[], object]] = []
        self.on_close: list[Callable[[], object]] = []
        # Writes that nobody waits for, kept through an outage.
        self._deferred: deque[Command] = deque()
        # The keys whose lifetime was set lately, with the lifetime that each is still owed, or 0.
        self._renewed: dict[str, int] = {}
        self._epochs: dict[str, bytes] = {}
        self._checking: asyncio.Future[bool] | None = None
        self._complained = ""
        self._prefix = ""
        self._servers = self._connect(url)
        self._watcher = asyncio.ensure_future(self._watch())

    def _connect(self, url: str) -> Servers:
        parsed = urls.parse(url)
        self._prefix = parsed.prefix
        if parsed.kind == "cluster":
            return Cluster(parsed, self._hooks())
        return (self._shared.join if self._shared else Single)(parsed, self._hooks())

    def _hooks(self) -> Hooks:
        probe = ("SETRANGE", self._prefix + _EPOCH, 0, "")
        return Hooks(self._deliver, self._defer, self._refused, probe)

    @property
    def up(self) -> bool:
        return all(master.up for master in self._servers.masters)

    @property
    def failure(self) -> StoreDown | None:
        """Why it is not up."""
        return next((m.failure for m in self._servers.masters if not m.up), None)

    @property
    def backlog(self) -> int:
        """How many writes wait for Redis to come back."""
        return len(self._deferred)

    async def first_attempt(self) -> None:
        await self._servers.first_attempt()
        await self.check()

    def run(self, *command: Arg) -> Awaitable[Any]:
        """Raises StoreDown. Commands on one key are carried out in the order of these calls."""
        return self._servers.run(self._prefixed(command) if self._prefix else command)

    def post(self, *command: Arg) -> None:
        """A write that nobody waits for. It is kept through an outage, so it may arrive twice."""
        self._servers.post(self._prefixed(command) if self._prefix else command)

    def _prefixed(self, command: Command) -> Command:
        first, end = 1, len(command) if command[0] in ("MGET", "DEL") else 2
        if command[0] == "EVALSHA":
            first, end = 3, 3 + int(command[2])
        text, data = self._prefix, self._prefix.encode()
        keys = (data + k if isinstance(k, bytes) else f"{text}{k}" for k in command[first:end])
        return (*command[:first], *keys, *command[end:])

    def append(self, stream: str, entry: bytes, most: int, lifetime_s: int) -> None:
        """Adds to a capped stream."""
        self.post("XADD", stream, "MAXLEN", "~", most, "*", "e", entry)
        self.keep_alive(stream, lifetime_s)

    def keep_alive(self, key: str, lifetime_s: int) -> None:
        """For a key that is written often: its lifetime is set at once, and then now and again."""
        if key in self._renewed:
            self._renewed[key] = lifetime_s
            return
        if not self._renewed:
            asyncio.get_running_loop().call_later(_RENEW_S, self._renew)
        self._renewed[key] = 0
        self.post("EXPIRE", key, lifetime_s)

    def _renew(self) -> None:
        renewed, self._renewed = self._renewed, {}
        for key, lifetime_s in renewed.items():
            if lifetime_s:
                self.post("EXPIRE", key, lifetime_s)

    async def replicated(self, key: str, replicas: int) -> None:
        """Waits until that many replicas have our writes to the key's node. Raises StoreDown."""
        marker = f"{self._prefix}store:acked"
        if await self._servers.acknowledged(self._prefix + key, marker, replicas) < replicas:
            raise StoreDown(f"Redis: fewer than {replicas} replicas took the write")

    async def keys(self, pattern: str, kind: str = "string") -> list[bytes]:
        """It scans, so it has no place on a call's path."""
        if (failure := self.failure) is not None:
            raise StoreDown(str(failure))
        found: list[bytes] = []
        for master in self._servers.masters:
            cursor = None
            while cursor != b"0":
                page = ("MATCH", self._prefix + pattern, "COUNT", 2000, "TYPE", kind)
                cursor, keys = await master.run(("SCAN", cursor or 0, *page))
                found += (key[len(self._prefix) :] for key in keys)
        return found

    async def scan(
        self, pattern: str, wanted: Callable[[bytes], object] = bool
    ) -> dict[str, bytes]:
        """Every string key that matches, with its value."""
        keys, found = list(filter(wanted, await self.keys(pattern))), {}
        for start in range(0, len(keys), 1000):
            page = keys[start : start + 1000]
            for key, value in zip(page, await self.run("MGET", *page), strict=True):
                if value:
                    found[key.decode(errors="replace")] = value
        return found

    async def entries(self, stream: str, since_ms: int = 0) -> list[bytes]:
        """The entries of a journal or a trace, oldest first."""
        entries: list[bytes] = []
        start = str(max(since_ms, 0))
        while page := await self.run("XRANGE", stream, start, "+", "COUNT", 2000):
            entries += [fields[1] for _, fields in page]
            if len(page) < 2000:
                break
            start = f"({page[-1][0].decode()}"
        return entries

    async def overdue(self, name: str) -> list[bytes]:
        """Waits a moment, then gives the members of a sorted set whose time had come before it."""
        await asyncio.sleep(LOOK_S)
        with contextlib.suppress(StoreDown):
            limit = clock.time() - LOOK_S
            return list(await self.run("ZRANGEBYSCORE", name, "-inf", limit, "LIMIT", 0, 1000))
        return []

    async def figures(self, *names: str) -> dict[str, float]:
        """Values from INFO, summed over the masters that answer."""
        sums = dict.fromkeys(names, 0.0)
        for master in self._servers.masters:
            with contextlib.suppress(StoreDown):
                for line in (await master.run(("INFO",))).decode().splitlines():
                    name, _, value = line.partition(":")
                    if name in sums:
                        sums[name] += float(value)
        return sums

    async def try_writing(self) -> None:
        """Raises StoreDown if a master takes no writes, and marks it as away."""
        for key in self._servers.one_key_each(self._prefix + _EPOCH):
            await self._servers.run(("SETRANGE", key, 0, ""))

    def check(self) -> Awaitable[bool]:
        """True if Redis has lost its data since the last look. It has then been written back."""
        if self._checking is None or self._checking.done():
            self._checking = asyncio.ensure_future(self._check())
        return asyncio.shield(self._checking)

    async def _check(self) -> bool:
        emptied = False
        with contextlib.suppress(StoreDown):
            # Only what was known can be missed. A key that moves with its slot is still found.
            keys = self._servers.one_key_each(self._prefix + _EPOCH)
            for key in dict.fromkeys([*self._epochs, *keys]):
                known = self._epochs.get(key)
                if not (found := await self._servers.run(("GET", key))):
                    found = f"{clock.time_ns()}{' lost' if known else ''}".encode()
                    await self._servers.run(("SET", key, found, "NX", "EX", _EPOCH_LIFETIME_S))
                    found = await self._servers.run(("GET", key)) or found
                self._epochs[key] = found
                began, _, lost = found.partition(b" ")
                emptied |= known not in (None, found)
                if (lost or known not in (None, found)) and began.isdigit():
                    self.lost_ns = max(self.lost_ns, int(began))
        if emptied:
            log.warning("Redis has lost its data; writing back what this function holds")
            self.counters["store emptied"] += 1
            self._renew()
            for write_back in self.on_emptied:
                write_back()
        return emptied

    async def _watch(self) -> None:
        while True:
            for _ in range(int(_EPOCH_LIFETIME_S / LOOK_S / 100)):
                await asyncio.sleep(LOOK_S)
                await self.check()
            for key in self._epochs:
                self._servers.post(("EXPIRE", key, _EPOCH_LIFETIME_S))

    async def close(self) -> None:
        self._watcher.cancel()
        for last_words in self.on_close:
            last_words()
        with contextlib.suppress(StoreDown):
            await self._servers.run(PING)
        await self._servers.close()

    def _defer(self, command: Command) -> None:
        self._deferred.append(command)
        if len(self._deferred) > MAX_WAITING:
            self._refused("too many writes wait for it", self._deferred.popleft())

    def _deliver(self) -> None:
        for command in [self._deferred.popleft() for _ in range(len(self._deferred))]:
            self._servers.post(command)

    def _refused(self, error: str, lost: Command | None) -> None:
        self.counters["store refused" if lost is None else "store dropped"] += 1
        if lost is not None:
            self.lost_ns = clock.time_ns()
        if error != self._complained:
            self._complained = error
            log.error("Redis refused a command: %s", error)


async def why_unusable(url: str) -> StoreDown | None:
    """Tries a URL once, as a function would use it."""
    redis = Redis(url)
    try:
        await redis.first_attempt()
        return redis.failure
    finally:
        await redis.close()
