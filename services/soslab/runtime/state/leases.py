"""Leases on numbers: ESQKs, ESRKs and IMRNs."""

import contextlib
from typing import NamedTuple

from soslab.core.base.bounded_map import Recent
from soslab.core.schema.settings import Pool
from soslab.runtime.base import clock
from soslab.runtime.base.context import TRACE
from soslab.runtime.base.errors import StoreDown
from soslab.runtime.node import Node
from soslab.runtime.store.client import LOOK_S
from soslab.runtime.store.connection import Arg, script

# A freed number rests this long, if the pool allows, so that a late query finds nobody else.
_REST_MS = 10_000
# After Redis has lost its data, every replica has this long to write its leases back.
_WRITE_BACK_MS = int(2000 * LOOK_S)
_REMEMBERED = 100_000
# A PSAP asks for the holder of a key right after it was leased.
_LATEST = 2000

# Under one prefix, and so in one hash slot:
#   number:<n>   "<trace> <holder>" for as long as the lease lasts. This is the truth.
#   holder:<h>   "<n> <pool>", so that asking twice leases once.
#   due:<pool>   every number ever leased, scored by when it is or will be free.
#   used:<pool>  how many numbers have ever been leased, and from which one on. After a loss of
#                data also until when those are doubted, and until when the pool is closed.
# A script names two keys that do not exist. While the slot moves to another node of a cluster,
# that makes it wait, since it would find only some of these.
_PRELUDE = """
local prefix, holder, now, life = KEYS[1], ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3])
local function own()
  return string.match(redis.call('GET', prefix .. 'holder:' .. holder) or '', '(%d+) (.+)')
end
local function keep(number, pool, only_new, first_ever)
  local name, value = prefix .. 'number:' .. number, ARGV[4] .. ' ' .. holder
  if not only_new then redis.call('SET', name, value, 'PX', life)
  elseif not redis.call('SET', name, value, 'PX', life, 'NX') then return false end
  redis.call('SET', prefix .. 'holder:' .. holder, number .. ' ' .. pool, 'PX', life)
  redis.call('ZADD', prefix .. 'due:' .. pool, now + life, number)
  if first_ever or ARGV[5] == '1' then
    if redis.call('PTTL', prefix .. 'due:' .. pool) < 1.5 * life then
      redis.call('PEXPIRE', prefix .. 'due:' .. pool, 2 * life)
      redis.call('PEXPIRE', prefix .. 'used:' .. pool, 2 * life)
    end
  end
  return true
end
"""
# Gives the number, and the pool's start and count if it moved them. With no count in Redis though
# the caller knows of one, it gives only 0.
_LEASE = script(
    _PRELUDE
    + """
local held, pool = own()
if held then keep(held, pool) return {held} end
local first, count, rest = tonumber(ARGV[6]), tonumber(ARGV[7]), tonumber(ARGV[8])
pool = ARGV[6] .. '+' .. ARGV[7]
local due, used = prefix .. 'due:' .. pool, prefix .. 'used:' .. pool
local start, turns
for _ = 1, 256 do
  local oldest = redis.call('ZRANGE', due, 0, 0, 'WITHSCORES')
  local free_at, number = tonumber(oldest[2] or math.huge), oldest[1]
  if free_at > now - rest then
    local known = redis.call('HMGET', used, 'start', 'count', 'doubted', 'closed')
    if not known[1] and ARGV[9] == '1' then return {0} end
    if tonumber(known[4] or 0) > now then break end
    start, turns = tonumber(known[1] or (now % 1000003) * 7919 % count), tonumber(known[2] or 0)
    local doubted = tonumber(known[3] or math.huge)
    if turns >= count and doubted < now then
      -- Whatever held the numbers that were in doubt has ended, or has written its lease back.
      turns = 0
      redis.call('HDEL', used, 'doubted')
    end
    if turns < count then
      turns = turns + 1
      redis.call('HSET', used, 'start', start, 'count', turns)
      number = string.format('%010.0f', first + (start + turns) % count)
    elseif free_at > now then break end
  end
  if keep(number, pool, true, not oldest[1] or turns == 1) then return {number, start, turns} end
  -- After a change of the lab file, a number can still be leased under its old pool.
  local left = redis.call('PTTL', prefix .. 'number:' .. number)
  redis.call('ZADD', due, now + math.min(left + 1, 2 * rest), number)
end
return {''}
"""
)
_RENEW = script(
    _PRELUDE + "local held, pool = own() if held then keep(held, pool) end return held or ''"
)
_RELEASE = script("""
local prefix = KEYS[1]
local lease = redis.call('GETDEL', prefix .. 'holder:' .. ARGV[1]) or ''
local held, pool = string.match(lease, '(%d+) (.+)')
if not held then return '' end
redis.call('DEL', prefix .. 'number:' .. held)
redis.call('ZADD', prefix .. 'due:' .. pool, 'XX', ARGV[2], held)
return held
""")
_RESTORE = script(_PRELUDE + "return keep(ARGV[6], ARGV[7], true) and 1 or 0")
# Every number that the pool ever gave may be on a call whose lease nobody remembers. So counting
# goes on behind them, and comes back to them only when a lease's lifetime has passed.
_DOUBT = script("""
local used, now, life = KEYS[1] .. 'used:' .. ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3])
local known = redis.call('HMGET', used, 'start', 'count')
local turns = tonumber(ARGV[5])
if known[1] == ARGV[4] then turns = math.max(turns, tonumber(known[2])) end
redis.call('HSET', used, 'start', ARGV[4], 'count', turns,
  'doubted', now + life, 'closed', now + ARGV[6])
redis.call('PEXPIRE', used, 2 * life)
""")


class _Lease(NamedTuple):
    number: str
    pool: str
    trace: str
    until: float


class _Cursor(NamedTuple):
    start: int
    turns: int
    lifetime: float
    # Until when a lease that it counts may last.
    until: float


class Leases:
    def __init__(self, node: Node, kind: str) -> None:
        self._node = node
        # The anchor's own numbers come from the IMRN pool.
        self._pool = "imrn" if kind in ("dn", "estn") else kind
        self._prefix = f"{node.name}:lease:{{{kind}}}:"
        self._keys = (2, self._prefix, f"{self._prefix}-")
        self._held: Recent[str, _Lease] = Recent(_REMEMBERED)
        self._holders: Recent[str, str] = Recent(_LATEST)
        self._cursors: dict[str, _Cursor] = {}
        self._renewed: dict[str, float] = {}
        node.redis.on_emptied.append(self._write_back)

    async def resume(self) -> None:
        """Reads how far each pool has been used, so as to know it if Redis forgets."""
        redis = self._node.redis
        with contextlib.suppress(StoreDown):
            for key in await redis.keys(f"{self._prefix}used:*", "hash"):
                start, turns = await redis.run("HMGET", key, "start", "count")
                life = max(await redis.run("PTTL", key), 0) / 1000
                pool = key.decode().rpartition(":")[2]
                self._cursors[pool] = _Cursor(
                    int(start or 0), int(turns or 0), life, clock.monotonic() + life
                )

    async def lease(self, holder: str, pool: Pool, lifetime: float) -> str:
        """The holder's number, or "" if the pool is empty. Raises StoreDown."""
        if self._pool in self._node.faults.drained or not pool.count:
            return ""
        name, now = f"{pool.first}+{pool.count}", clock.monotonic()
        cursor = self._cursors.get(name)
        renews = self._renewed.get(name, -lifetime) < now - lifetime / 4
        command = (
            *self._command(_LEASE, holder, lifetime, renews),
            pool.first,
            pool.count,
            _REST_MS,
        )
        try:
            found = await self._node.store(*command, int(cursor is not None and cursor.until > now))
            if found[0] == 0:
                await self._node.redis.check()
                found = await self._node.store(*command, 0)
        except StoreDown:
            self.release(holder)
            raise
        if number := str(found[0].decode()):
            self._held[holder] = _Lease(number, name, TRACE.get(), now + lifetime)
            self._holders[number] = holder
            if renews:
                self._renewed[name] = now
            if counted := found[1:] or (cursor and cursor[:2]):
                self._cursors[name] = _Cursor(counted[0], counted[1], lifetime, now + lifetime)
        return number

    def renew(self, holder: str, lifetime: float) -> None:
        if (known := self._held.get(holder)) is not None:
            until = clock.monotonic() + lifetime
            self._held[holder] = known._replace(until=until)
            if known.pool in self._cursors:
                self._cursors[known.pool] = self._cursors[known.pool]._replace(until=until)
        self._node.redis.post(*self._command(_RENEW, holder, lifetime, True))

    def release(self, holder: str) -> None:
        known, post, now = self._held.pop(holder), self._node.redis.post, clock.time_ns() // 10**6
        if known is not None and self._node.alone and known.until > clock.monotonic():
            # Nobody else can have been given the number, so the script need not look it up.
            post("DEL", f"{self._prefix}holder:{holder}", f"{self._prefix}number:{known.number}")
            post("ZADD", f"{self._prefix}due:{known.pool}", "XX", now, known.number)
        else:
            post("EVALSHA", _RELEASE, *self._keys, holder, now)

    async def holder_of(self, number: str) -> str:
        """Raises StoreDown."""
        if self._node.alone and (holder := self._holders.get(number)):
            known = self._held.get(holder)
            if known is not None and known.number == number and known.until > clock.monotonic():
                return holder
        key = f"{self._prefix}number:{number}"
        found: bytes | None = await self._node.store("GET", key)
        if not found and await self._node.redis.check():
            found = await self._node.store("GET", key)
        return found.decode().partition(" ")[2] if found else ""

    def _write_back(self) -> None:
        post, now, date = self._node.redis.post, clock.monotonic(), clock.time_ns() // 10**6
        for pool, (start, turns, lifetime, until) in self._cursors.items():
            if until > now:
                arguments = pool, date, _ms(lifetime), start, turns, _WRITE_BACK_MS
                post("EVALSHA", _DOUBT, *self._keys, *arguments)
        for holder, (number, pool, trace, until) in self._held.items():
            if until > now:
                post(
                    "EVALSHA",
                    _RESTORE,
                    *self._keys,
                    holder,
                    date,
                    _ms(until - now),
                    trace,
                    1,
                    number,
                    pool,
                )

    def _command(self, digest: str, holder: str, lifetime: float, renews: bool) -> tuple[Arg, ...]:
        now = clock.time_ns() // 10**6
        return "EVALSHA", digest, *self._keys, holder, now, _ms(lifetime), TRACE.get(), int(renews)


def _ms(seconds: float) -> int:
    return max(int(seconds * 1000), 1)
