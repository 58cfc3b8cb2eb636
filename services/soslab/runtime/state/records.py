"""A function's records in Redis: versioned protobuf, changed by compare-and-set."""

import asyncio
import contextlib
from collections import Counter
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from google.protobuf.message import DecodeError, Message

from soslab.core.base.bounded_map import Recent
from soslab.core.signalling.identities import new_number
from soslab.pb.records_pb2 import Record
from soslab.runtime.base import clock
from soslab.runtime.base.context import TRACE
from soslab.runtime.base.errors import StoreDown
from soslab.runtime.node import Node
from soslab.runtime.store.connection import script

M = TypeVar("M", bound=Message)
T = TypeVar("T")

VERSION = 1
_REVISION_BYTES = 9
_REMEMBERED = 10_000
# After a power cut Redis starts when the functions do, and has its file to read.
_REDIS_STARTS_S = 5.0
# For so long, the call that wrote a record need not read it back. Giving a replica up for
# another takes ten times as long.
_FRESH_S = 0.1
# The stored bytes, when they expire, when they were written, and by which call.
_NOTHING = (b"", 0.0, 0.0, "")

# Gives 1, or what the key holds if that is not the expected revision. The usual case is the one
# command that swaps; nobody sees the swap that is taken back.
_COMPARE_AND_SET = script("""
local old
if ARGV[2] == '' then
  old = redis.call('GETDEL', KEYS[1])
else
  old = redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3], 'XX', 'GET')
end
if not old then return '' end
if string.sub(old, 1, 9) == ARGV[1] then return 1 end
redis.call('SET', KEYS[1], old, 'PX', ARGV[3])
return old
""")


class Table(Generic[M]):
    """Records of one type, under `<function>:<name>:<key>`. An empty record is no record.

    The table remembers what it last wrote. That saves the read before a change, and while Redis
    is away it stands in for it: calls go on, and the writes are made when Redis is back. A write
    marked `promise` is refused instead, since it would not survive a restart. If Redis loses its
    data, the table writes back what it remembers.

    A function's only replica has nobody to race with. It reads from memory, and does not wait
    for a plain write, since that leaves the process before any message that follows it.
    """

    def __init__(
        self, node: Node, name: str, cls: type[M], upgrade: Callable[[M], None] | None = None
    ) -> None:
        """`upgrade` fills in what a record of an earlier release lacks."""
        self._node = node
        self._prefix = f"{node.name}:{name}:"
        self._cls = cls
        self._upgrade = upgrade
        self._remembered: Recent[str, tuple[bytes, float, float, str]] = Recent(_REMEMBERED)
        # The keys with a compare-and-set under way, whose outcome is not remembered yet.
        self._compared: Counter[str] = Counter()
        # Those of them that were written or removed meanwhile, so that outcome is out of date.
        self._overtaken: set[str] = set()
        node.redis.on_emptied.append(self._write_back)

    async def get(self, key: str) -> M | None:
        stored, until, written, trace = self._remembered.get(key) or _NOTHING
        if stored and (now := clock.monotonic()) < until:
            fresh = trace and trace == TRACE.get() and now < written + _FRESH_S
            if fresh or self._node.alone:
                return self._open(stored)
        try:
            stored = await self._node.store("GET", self._prefix + key)
            if not stored and await self._was_emptied(key):
                stored = self._recall(key)
        except StoreDown:
            stored = self._recall(key)
        return self._open(stored) if stored else None

    async def put(
        self, key: str, record: M, lifetime: float | None = None, promise: bool = False
    ) -> None:
        stored, lifetime = _seal(record.SerializeToString()), self._lifetime(lifetime)
        self._overtake(key)
        if self._node.alone and not promise:
            self._post(key, stored, lifetime)
            return
        self._remember(key, stored, lifetime)
        try:
            await self._node.store("SET", self._prefix + key, stored, "PX", _ms(lifetime))
            if promise:
                await self._replicated(key)
        except StoreDown:
            if promise:
                # The write may yet arrive, so it is taken back.
                self._post(key, b"", 0)
                raise
            self._post(key, self._recall(key), lifetime)

    def put_soon(self, key: str, record: M, lifetime: float | None = None) -> None:
        """Writes without waiting, for state that the process itself holds."""
        stored = _seal(record.SerializeToString())
        self._node.redis.post(
            "SET", self._prefix + key, stored, "PX", _ms(self._lifetime(lifetime))
        )

    def drop_soon(self, key: str) -> None:
        self._overtake(key)
        self._post(key, b"", 0)

    async def take(self, key: str) -> M | None:
        """Removes a record. Of several that try at once, one gets it."""
        known = self._recall(key)
        self._overtake(key)
        if known and self._node.alone and key not in self._compared:
            self._post(key, b"", 0)
            return self._open(known)
        self._remembered.pop(key)
        try:
            stored = await self._node.store("GETDEL", self._prefix + key)
            if known and not stored and await self._node.redis.check():
                stored = known
        except StoreDown:
            stored = known
            self._post(key, b"", 0)
        return self._open(stored) if stored else None

    async def renew(self, key: str) -> M | None:
        """Gives a call's record a new lifetime."""
        return await self.change(key, lambda record: record if record.ByteSize() else None)

    async def change(
        self,
        key: str,
        edit: Callable[[M], T],
        lifetime: Callable[[M], float] | None = None,
        promise: bool = False,
    ) -> T:
        """Applies `edit` to the record atomically, and gives what it returned.

        `edit` may run more than once and on an outdated record, so it must do nothing else.
        """
        before = self._recall(key)
        if before and self._node.alone and not promise and key not in self._compared:
            record = self._open(before)
            result = edit(record)
            body = record.SerializeToString()
            if not (body and before.endswith(body) and self._is_fresh(key, len(body))):
                life = self._lifetime(lifetime(record) if lifetime else None)
                self._post(key, body and _seal(body), life)
            return result
        self._compared[key] += 1
        try:
            return await self._compare_and_set(key, before, edit, lifetime, promise)
        finally:
            self._compared[key] -= 1
            if not self._compared[key]:
                del self._compared[key]
                if key in self._overtaken:
                    self._overtaken.remove(key)
                    if self._node.redis.up:
                        self._remembered.pop(key)

    def _overtake(self, key: str) -> None:
        if key in self._compared:
            self._overtaken.add(key)

    def _is_fresh(self, key: str, size: int) -> bool:
        """Whether this call has just written a body of this size, so that its lifetime is new."""
        stored, _, written, trace = self._remembered.get(key) or _NOTHING
        recent = trace == TRACE.get() and clock.monotonic() < written + _FRESH_S
        return recent and len(Record.FromString(stored).body) == size

    async def _compare_and_set(
        self,
        key: str,
        before: bytes,
        edit: Callable[[M], T],
        lifetime: Callable[[M], float] | None,
        promise: bool,
    ) -> T:
        name, store = self._prefix + key, self._node.store
        while True:
            record = self._open(before)
            result = edit(record)
            life = self._lifetime(lifetime(record) if lifetime else None)
            body = record.SerializeToString()
            after = body and _seal(body)
            try:
                found: Any
                if before:
                    revision = before[:_REVISION_BYTES]
                    found = await store(
                        "EVALSHA", _COMPARE_AND_SET, 1, name, revision, after, _ms(life)
                    )
                    if not found and await self._was_emptied(key):
                        continue
                elif after and await store("SET", name, after, "PX", _ms(life), "NX"):
                    found = 1
                else:
                    found = await store("GET", name) or (b"" if after else 1)
                if promise and found == 1:
                    await self._replicated(key)
            except StoreDown:
                if self._recall(key) not in (before, b""):
                    before = self._recall(key)
                    continue
                if promise:
                    self._undo(key, before, after, life)
                    raise
                if before or after:
                    self._post(key, after, life)
                return result
            if found == 1:
                self._remember(key, after, life)
                return result
            before = found

    async def load_all(self) -> list[M]:
        """For a start after a crash. It scans, so it has no place on a call's path."""
        give_up = clock.monotonic() + _REDIS_STARTS_S
        while clock.monotonic() < give_up:
            with contextlib.suppress(StoreDown):
                found = await self._node.redis.scan(f"{self._prefix}*")
                return [self._open(stored) for stored in found.values()]
            await asyncio.sleep(0.1)
        return []

    async def _was_emptied(self, key: str) -> bool:
        """For a record that is missing. If all of Redis's data went, it is back by now."""
        if not self._recall(key):
            return False
        if await self._node.redis.check() or await self._node.store("EXISTS", self._prefix + key):
            return True
        self._remembered.pop(key)
        return False

    def _write_back(self) -> None:
        now = clock.monotonic()
        for key, (stored, until, _, _) in self._remembered.items():
            if until > now:
                self._node.redis.post(
                    "SET", self._prefix + key, stored, "PX", _ms(until - now), "NX"
                )

    async def _replicated(self, key: str) -> None:
        if replicas := self._node.config.settings.safeguards.replica_acks:
            await self._node.redis.replicated(self._prefix + key, replicas)

    def _undo(self, key: str, before: bytes, after: bytes, lifetime: float) -> None:
        """Takes back a write that timed out, in case it arrived all the same."""
        revision, name = after[:_REVISION_BYTES], self._prefix + key
        self._node.redis.post("EVALSHA", _COMPARE_AND_SET, 1, name, revision, before, _ms(lifetime))

    def _lifetime(self, lifetime: float | None) -> float:
        return self._node.config.settings.timers.session if lifetime is None else lifetime

    def _open(self, stored: bytes) -> M:
        if not stored:
            return self._cls()
        try:
            record = self._cls.FromString(Record.FromString(stored).body)
        except DecodeError:
            # Not one of ours. It is taken for no record, so that it stops no call.
            return self._cls()
        if self._upgrade is not None:
            self._upgrade(record)
        return record

    def _recall(self, key: str) -> bytes:
        stored, until, _, _ = self._remembered.get(key) or _NOTHING
        return stored if stored and until > clock.monotonic() else b""

    def _remember(self, key: str, stored: bytes, lifetime: float) -> None:
        if stored:
            now = clock.monotonic()
            self._remembered[key] = (stored, now + lifetime, now, TRACE.get())
        else:
            self._remembered.pop(key)

    def _post(self, key: str, stored: bytes, lifetime: float) -> None:
        self._remember(key, stored, lifetime)
        if stored:
            self._node.redis.post("SET", self._prefix + key, stored, "PX", _ms(lifetime))
        else:
            self._node.redis.post("DEL", self._prefix + key)


def _seal(body: bytes) -> bytes:
    envelope = Record()
    envelope.revision, envelope.version = new_number(63) | 1, VERSION
    envelope.trace, envelope.body = TRACE.get(), body
    return envelope.SerializeToString()


def _ms(seconds: float) -> int:
    return int(seconds * 1000) if seconds >= 0.001 else 1
