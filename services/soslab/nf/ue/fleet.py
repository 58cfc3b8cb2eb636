"""All the handsets: makes new ones, finds them again, and stores them."""

import asyncio
import itertools
from collections.abc import Callable, Iterator
from typing import Any

from soslab.core.base.bounded_map import Recent
from soslab.core.network.continuity import ToCs
from soslab.core.network.handset_profiles import NO_SIM, profile_fault
from soslab.core.signalling import ops
from soslab.core.signalling.homes import handset_in
from soslab.core.signalling.identities import imei_for, new_number, spare_zero
from soslab.nf.ue import media
from soslab.nf.ue.call import Call
from soslab.nf.ue.handset import Handset, attachment_of
from soslab.pb.handsets_pb2 import Attempt, HandsetProfile
from soslab.pb.identity_pb2 import Identity
from soslab.pb.location_pb2 import Point
from soslab.pb.records_pb2 import HandsetRecord
from soslab.procedures.speech import Stopwatch
from soslab.runtime.base.errors import BadRequest, NotFound
from soslab.runtime.function import Part
from soslab.runtime.node import Node
from soslab.runtime.state.records import Table
from soslab.runtime.state.residents import Residents

_IDLE_KEPT = 2000
# A plan with fewer subscribers is not divided among the replicas.
_SMALL_PLAN = 64
_TRIES = 256
_PASSING_S = 0.25


def _is_steady(call: Call) -> bool:
    return call.attempt.state == Attempt.STATE_CONNECTED and not call.transferring and call.at_rest


class Fleet(Part):
    """Handsets stand outside the network, so they work from memory and Redis is their backup."""

    def __init__(self, node: Node, on_finished: Callable[[Handset, Call], None]) -> None:
        super().__init__(node)
        self._on_finished = on_finished
        self._records = Table(node, "handset", HandsetRecord, self._upgrade)
        self._busy: dict[str, Handset] = {}
        self._idle: Recent[str, Handset] = Recent(_IDLE_KEPT)
        self._adopting = asyncio.Lock()
        # The write that is due, and whether it waits for a procedure to end.
        self._unsaved: dict[str, tuple[asyncio.Handle, bool]] = {}
        # An alert on these needs them to exist before they rise.
        node.counters.update({"emergency_calls failed": 0, "emergency_calls dropped": 0})
        # A random start, so that a restarted lab does not meet its old handsets' state.
        self._turns: dict[str, Iterator[int]] = {}
        node.redis.on_emptied.append(self._write_back)
        node.redis.on_close.append(self._save_all)
        self.stopwatch = Stopwatch()
        self.residents = Residents(node, self)

    def key_in(self, op: ops.Op[Any, Any], request: Any) -> str:
        return str(request.trace) if op is ops.STOPWATCH else handset_in(request)

    def holds(self, key: str) -> bool:
        return key in self._busy or self._idle.get(key) is not None or self.stopwatch.has(key)

    def let_go(self, key: str, even_if_busy: bool) -> None:
        self._idle.pop(key)
        if even_if_busy and (handset := self._busy.pop(key, None)):
            for call in handset.calls:
                call.finished = True
        if key not in self._busy and (due := self._unsaved.pop(key, None)):
            due[0].cancel()

    async def recover(self) -> None:
        """Nothing: `find` reads a handset that nobody has when it is next wanted."""

    def _upgrade(self, record: HandsetRecord) -> None:
        """Release 0.1 kept neither in the handset."""
        if not record.HasField("settings"):
            record.settings.CopyFrom(self.config.continuity.in_handsets)
            if record.emergency.ip_address or record.ordinary.ip_address:
                flags, policy = record.features, self.settings.policy
                flags.ims_voice, flags.emergency_bearer_services = (
                    policy.ims_voice,
                    policy.ims_emergency,
                )
                flags.srvcc = self.config.continuity.to_cs is ToCs.SRVCC

    def _write_back(self) -> None:
        for handset in (*self._busy.values(), *self._idle.values()):
            self._save(handset)

    async def make(self, profile: HandsetProfile, point: Point | None) -> Handset:
        if fault := profile_fault(profile, self.settings):
            raise BadRequest(fault)
        sites = self.settings.access_points if profile.access == "wlan" else self.settings.lines
        place = sites.get(profile.attachment) or self.settings.default_place
        point = point or Point(lat=place.lat, lon=place.lon)
        if profile.access in ("wlan", "fixed"):
            attachment_of(self.config, profile.access, profile.attachment, point)
        name = profile.subscriber or next(iter(self.settings.subscribers), NO_SIM)
        identity = await self._claimed(name) if self.residents.shared else self._identity(name)
        record = HandsetRecord(identity=identity, profile=profile, point=point)
        record.out_of_ps_coverage = profile.access == "cs"
        record.settings.CopyFrom(self.config.continuity.in_handsets)
        record.provisioned.update(self.config.continuity.beforehand)
        handset = self._busy[record.identity.imei] = Handset(self.node, record, self._changed)
        return handset

    def _identity(self, name: str) -> Identity:
        turns = self._turns.setdefault(name, itertools.count(new_number(40)))
        if name == NO_SIM:
            return Identity(imei=f"0099{next(turns) % 10**10:010}0")
        plan = self.settings.subscribers[name]
        for turn in itertools.islice(turns, min(plan.count, len(self._busy) + 1)):
            subscriber = self.config.subscribers.nth(plan, turn % plan.count)
            if (imei := imei_for(subscriber.imsi)) not in self._busy:
                return Identity(imsi=subscriber.imsi, imei=imei, msisdn=subscriber.msisdn)
        raise BadRequest(f"all {plan.count} subscribers of {name!r} are in a call")

    async def _claimed(self, name: str) -> Identity:
        """One that no other replica has in a call, and if possible one that is at home here."""
        residents = self.residents
        count = self.settings.subscribers[name].count if name != NO_SIM else _TRIES
        for choosy in (True, False):
            for _ in range(min(count, _TRIES)):
                identity = self._identity(name)
                imei, small = identity.imei, count < _SMALL_PLAN
                if choosy and (self.holds(imei) if small else not residents.is_home_of(imei)):
                    continue
                if residents.bereft and await self._left_in_a_call(imei):
                    continue
                if await residents.claim([imei], not (choosy and small)) and imei not in self._busy:
                    return identity
        raise BadRequest(f"all {count} subscribers of {name!r} are in a call")

    async def _left_in_a_call(self, imei: str) -> bool:
        """By a replica that is gone."""
        record = None if self.holds(imei) else await self._records.get(imei)
        return record is not None and bool(Handset(self.node, record, self._changed).live_calls)

    async def find(self, imei: str) -> Handset | None:
        imei = spare_zero(imei)
        handset = self._busy.get(imei) or self._idle.get(imei)
        if handset is None and imei and (record := await self._records.get(imei)):
            async with self._adopting:
                await self.residents.greeted.wait()
                free = not self.holds(imei) and await self.residents.claim([imei])
            handset = self._busy.get(imei) or self._idle.get(imei)
            if handset is None and free:
                handset = self._idle[imei] = Handset(self.node, record, self._changed)
                if handset.call is not None and handset.call.live:
                    self._busy[imei] = handset
        return handset

    async def get(self, imei: str) -> Handset:
        handset = await self.find(imei)
        if handset is None:
            raise NotFound(f"no handset has the IMEI {imei[:20]!r}")
        return handset

    def _changed(self, handset: Handset, call: Call) -> None:
        if call.finished:
            return
        if call.talks:
            media.follow(self.node, call)
        if not call.live and not call.legs and call.at_rest:
            call.finished = True
            outcome = Attempt.State.Name(call.attempt.state).removeprefix("STATE_").lower()
            self.node.counters[f"calls {outcome}"] += 1
            if call.attempt.service:
                self.node.counters[f"emergency_calls {outcome}"] += 1
            self.node.journal("journal", call.attempt.SerializeToString())
            if outcome in ("failed", "dropped"):
                self.node.trouble(call.attempt.trace, f"the call {outcome}")
            elif failures := [each.failure for each in call.attempt.transfers if each.failure]:
                self.node.trouble(call.attempt.trace, f"the transfer failed: {failures[0]}")
            self._on_finished(handset, call)
            if call in handset.others:
                handset.others.remove(call)
                handset.remember(call)
            elif handset.others:
                handset.turn_to(handset.others[-1])
        self.keep(handset)

    def keep(self, handset: Handset) -> None:
        if handset.call is None or handset.call.finished:
            self._busy.pop(handset.imei, None)
            self._idle[handset.imei] = handset
        else:
            self._busy[handset.imei] = handset
        # One write for all the changes of this turn of the loop, or of a procedure that is quick.
        call, due = handset.call, self._unsaved.get(handset.imei)
        passing = call is not None and not call.finished and not _is_steady(call)
        if due is None or (not passing and due[1]):
            if due is not None:
                due[0].cancel()
            loop = asyncio.get_running_loop()
            self._unsaved[handset.imei] = (
                (
                    loop.call_later(_PASSING_S, self._save, handset)
                    if passing
                    else loop.call_soon(self._save, handset)
                ),
                passing,
            )

    def _save_all(self) -> None:
        """For the replica that takes them up."""
        for imei in list(self._unsaved):
            if handset := self._busy.get(imei) or self._idle.get(imei):
                self._save(handset)

    def _save(self, handset: Handset) -> None:
        self._unsaved.pop(handset.imei, None)
        timers = self.settings.timers
        # An idle handset stays on for as long as a PSAP could call it back.
        idle_s = max(timers.emergency_registration, timers.temporary_identity)
        lifetime = idle_s + (timers.session if handset.imei in self._busy else 0)
        if handset.call is None:
            lifetime = max(lifetime, timers.registration)
        self._records.put_soon(handset.imei, handset.snapshot(), lifetime)
