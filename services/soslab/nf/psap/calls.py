"""The PSAPs' calls. They stand outside the network, so they work from memory."""

import asyncio
import contextlib
import contextvars
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from soslab.core.base.bounded_map import Recent
from soslab.core.base.topology import sibling, user_of
from soslab.core.signalling import ops, q850, sdp, sip
from soslab.pb.desk_pb2 import PsapCall
from soslab.pb.le_pb2 import LeRequest
from soslab.pb.records_pb2 import PsapRecord
from soslab.pb.sip_pb2 import Reason, SipRequest
from soslab.procedures import media
from soslab.procedures.isup import Trunks
from soslab.procedures.positioning import patience
from soslab.procedures.sip import SipClient
from soslab.procedures.speech import Stopwatch, note_speech
from soslab.runtime.base import clock
from soslab.runtime.base.context import TRACE
from soslab.runtime.base.errors import StoreDown
from soslab.runtime.function import Part
from soslab.runtime.state.records import Table
from soslab.runtime.state.residents import Residents

MEDIA_NETWORK = "911"
_FINISHED_KEPT = 5000
# A trunk keeps messages in order, so a REL must not overtake its ANM.
_AFTER_ANM_S = 0.02
_FIXES_KEPT = 100


@dataclass(eq=False)
class Live:
    record: PsapRecord
    # Set when the operator takes the call (True) or turns it away (False).
    picked_up: asyncio.Future[bool] = field(default_factory=asyncio.Future)
    timer: asyncio.TimerHandle | None = None
    confirmed: bool = False
    # Done when the caller's preconditions are met, and when a vehicle has answered for its MSD.
    reserved: asyncio.Future[None] | None = None
    msd_asked: asyncio.Future[None] | None = None
    # The operator has hung up, and the BYE waits for the ACK (RFC 3261 15).
    leaving: bool = False

    @property
    def call(self) -> PsapCall:
        return self.record.call

    @property
    def bearer(self) -> str:
        return sdp.bearer_for(MEDIA_NETWORK, self.call.id)


class Calls(Part):
    def __init__(self, client: SipClient, trunks: Trunks) -> None:
        super().__init__(client.node)
        self.sip = client
        self.trunks = trunks
        self.live: dict[str, Live] = {}
        self._by_trace: dict[str, list[Live]] = {}
        self._finished: Recent[str, PsapCall] = Recent(_FINISHED_KEPT)
        self._records = Table(self.node, "call", PsapRecord)
        self._stopwatch = Stopwatch()
        self.node.dispatcher.add(self._stopwatch)
        self.node.redis.on_emptied.append(self._write_back)
        self.residents = Residents(self.node, self)

    def key_in(self, op: ops.Op[Any, Any], request: Any) -> str:
        """A call's id or its trace. Any replica takes a new call."""
        if op is ops.CANCEL:
            return TRACE.get()
        if isinstance(request, SipRequest):
            return user_of(request.request_uri) if request.to_tag and not request.hop_by_hop else ""
        if op in (ops.IAM, ops.DESK_CALL_BACK):
            return ""
        return str(getattr(request, "circuit", "") or getattr(request, "trace", ""))

    def holds(self, key: str) -> bool:
        return key in self.live or key in self._by_trace or self._finished.get(key) is not None

    def let_go(self, key: str, even_if_busy: bool) -> None:
        if even_if_busy and (live := self.live.get(key)):
            self._remove(live)

    def _write_back(self) -> None:
        for live in self.live.values():
            if live.timer is not None:
                self.node.spawn(self._store_in_its_trace(live))

    async def _store_in_its_trace(self, live: Live) -> None:
        TRACE.set(live.call.trace)
        if live.call.id in self.live:
            self._records.put_soon(live.call.id, live.record)

    async def resume(self) -> None:
        """Takes up the calls of before a restart. Those that only rang are over."""
        self.residents.before_serving = partial(self._take_up, await self._stored())
        if not self.node.redis.up:
            self.node.spawn(self._recover_later())

    async def _recover_later(self) -> None:
        await self.node.configured.wait()
        await self.recover()
        while not self.node.redis.up:
            await self.recover()

    async def recover(self) -> None:
        await self._take_up(await self._stored())

    async def _stored(self) -> list[PsapRecord]:
        with contextlib.suppress(StoreDown):
            journal = f"{self.node.name}:journal"
            entries = await self.node.redis.run("XREVRANGE", journal, "+", "-", "COUNT", 1000)
            for _, (_, entry) in reversed(entries):
                call = PsapCall.FromString(entry)
                self._finished[call.id] = call
        return await self._records.load_all()

    async def _take_up(self, stored: list[PsapRecord]) -> None:
        """Those that no replica has."""
        records = {record.call.id: record for record in stored if not self.holds(record.call.id)}
        for id in await self.residents.claim(list(records)):
            if not self.holds(id):
                context = contextvars.copy_context()
                context.run(TRACE.set, records[id].call.trace)
                context.run(self.keep, self._add(Live(records[id], confirmed=True)))

    def open(self, call: PsapCall) -> Live:
        call.trace, call.state, call.version = TRACE.get(), "ringing", 1
        call.started_ns = clock.time_ns()
        call.key_is_esrk = self.config.psaps.is_esrk(call.key)
        return self._add(Live(PsapRecord(call=call)))

    def _add(self, live: Live) -> Live:
        self.live[live.call.id] = live
        self._by_trace.setdefault(live.call.trace, []).append(live)
        return live

    def in_trace(self, trace: str) -> list[Live]:
        return self._by_trace.get(trace, [])

    def recent(self, traces: set[str]) -> list[PsapCall]:
        calls = [*self._finished.values(), *(live.call for live in self.live.values())]
        wanted = [call for call in calls if not traces or call.trace in traces]
        return sorted(wanted, key=lambda call: call.started_ns)

    def note_media(self, live: Live, address: str) -> None:
        if not live.call.media or live.call.media[-1].address != address:
            if live.call.media:
                self._stopwatch.note(address)
            live.call.media.add(since_ns=clock.time_ns(), address=address)

    def answered(self, live: Live) -> None:
        live.call.state, live.call.answered_ns = "active", clock.time_ns()
        self.keep(live)

    def keep(self, live: Live) -> None:
        """Stores the call, and ends it if no ACK or refresh comes in time."""
        note_speech(live.call.speech, live.record.dialog)
        media.agreed(self.node, live.record.dialog, far=True)
        self._records.put_soon(live.call.id, live.record)
        self.supervise(live)

    def supervise(self, live: Live) -> None:
        timers = self.settings.timers
        if live.timer is not None:
            live.timer.cancel()
        live.timer = asyncio.get_running_loop().call_later(
            timers.session if live.confirmed else timers.ack,
            lambda: self.node.spawn(self.hang_up(live, sip.SESSION_EXPIRED)),
        )

    def finish(self, live: Live, state: str) -> bool:
        """False if it had ended already."""
        call = live.call
        if self.live.get(call.id) is not live:
            return False
        self._remove(live)
        if live.timer is not None:
            self._records.drop_soon(call.id)
        media.closed(self.node, live.record.dialog, call.trace)
        call.state, call.ended_ns = state, clock.time_ns()
        # A copy, which lets go of the dialog that shares the record's memory.
        self._finished[call.id] = sip.copy_of(call)
        self.node.journal("journal", call.SerializeToString())
        return True

    def _remove(self, live: Live) -> None:
        del self.live[live.call.id]
        siblings = self._by_trace[live.call.trace]
        siblings.remove(live)
        if not siblings:
            del self._by_trace[live.call.trace]
        if live.timer is not None:
            live.timer.cancel()

    def drop(self, live: Live, reason: Reason) -> None:
        """Ends a call from outside its own trace."""

        async def end() -> None:
            TRACE.set(live.call.trace)
            await self.hang_up(live, reason)

        self.node.spawn(end())

    async def hang_up(self, live: Live, reason: Reason | None = None) -> None:
        if live.leaving:
            # With no ACK, the call taker never heard anybody.
            reason = None if live.confirmed else reason
        elif not (live.confirmed or reason or live.record.HasField("circuit")):
            live.leaving = True
            return
        elif (early_s := (live.call.answered_ns - clock.time_ns()) / 1e9 + _AFTER_ANM_S) > 0:
            await asyncio.sleep(early_s if live.record.HasField("circuit") else 0)
        live.call.hung_up |= not reason and live.call.state == "active"
        if not self.finish(live, "dropped" if reason else "released"):
            return
        if live.record.HasField("circuit"):
            cause = q850.TEMPORARY_FAILURE if reason else q850.NORMAL
            await self.trunks.release(live.record.circuit, cause)
        else:
            await self.sip.bye(live.record.dialog, reason)

    async def locate(self, live: Live, initial: bool) -> None:
        """The key says who holds the record: the GMLC for an ESRK, else the LRF."""
        call = live.call
        gmlc = sibling(live.record.circuit.peer, "gmlc")
        known = call.HasField("key_is_esrk")
        is_esrk = call.key_is_esrk if known else self.config.psaps.is_esrk(call.key)
        server, key = gmlc if is_esrk else "lrf", call.key or call.location_reference
        asked, query = clock.time_ns(), LeRequest(key=key, initial=initial)
        answer = await self.node.ask(server, ops.LE_LOCATE, query, patience(self.node, False, 3))
        if call.ended_ns:
            return
        del call.fixes[:-_FIXES_KEPT]
        fix = call.fixes.add(asked_ns=asked, answered_ns=clock.time_ns(), initial=initial)
        if answer is None or not (answer.failure or answer.HasField("location")):
            fix.failure = f"{server} {'did not answer' if answer is None else 'gave nothing'}"
            self.node.lose("no_location", f"no location: {fix.failure}")
        else:
            fix.failure, fix.domain = answer.failure, answer.domain
            call.callback = call.callback or answer.callback
            if answer.HasField("location"):
                fix.location.CopyFrom(answer.location)
                call.location.CopyFrom(answer.location)
        if live.timer is not None:
            self._records.put_soon(call.id, live.record)
