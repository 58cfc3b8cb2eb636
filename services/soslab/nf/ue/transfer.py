"""Moving a call to the other domain, by the handset's own set-up over a second radio."""

import asyncio

from soslab.core.network import continuity
from soslab.core.network.continuity import ToCs, ToIms
from soslab.core.signalling import ops, q850, sip
from soslab.nf.ue import access, controlled, gap, legs
from soslab.nf.ue.call import Call
from soslab.nf.ue.dialling import emergency_connection
from soslab.nf.ue.handset import Handset
from soslab.pb import map_pb2 as mp
from soslab.pb.cc_pb2 import CcProgress
from soslab.pb.handsets_pb2 import Attempt, HandOverRequest, Transfer
from soslab.pb.identity_pb2 import DOMAIN_CS, DOMAIN_PS
from soslab.pb.records_pb2 import HandsetLeg
from soslab.runtime.base import clock
from soslab.runtime.node import INSIST_S

_PAUSE_S = 0.25
# A set-up that was sent all the same could be taken for a new call.
_HUNG_UP = "the far end hung up before the transfer began"
# After these the anchor may have moved the call. 0 is no answer from the MSC at all.
_IN_DOUBT = (0, q850.NO_RESPONSE, q850.TEMPORARY_FAILURE, q850.TIMER_EXPIRED)


class Transferring:
    """Each way gives the new leg, or says why there is none."""

    def __init__(self, handset: Handset, call: Call, request: HandOverRequest) -> None:
        self._handset = handset
        self._call = call
        self._request = request
        self._set_up = handset.record.settings
        self._prepared = next((leg for leg in call.legs.values() if leg.prepared), None)
        attempt = call.attempt
        if self._prepared is None:
            to = DOMAIN_PS if attempt.domain == DOMAIN_CS else DOMAIN_CS
            attempt.transfers.add(to=to, started_ns=clock.time_ns())
        self._transfer: Transfer = attempt.transfers[-1]
        call.transferring, call.cleared_because, call.far_end_hung_up = True, "", False

    async def run(self) -> None:
        call = self._call
        with call.procedure():
            source = call.serving
            old = [leg for leg in call.legs.values() if not leg.prepared]
            outcome: HandsetLeg | str = "the handset failed"
            try:
                outcome = await self._move()
            finally:
                call.transferring = False
                self._conclude(outcome, source)
            await self._go_on(outcome, source, old)

    async def _go_on(
        self, outcome: HandsetLeg | str, source: HandsetLeg | None, old: list[HandsetLeg]
    ) -> None:
        handset, call, transfer = self._handset, self._call, self._transfer
        if not call.live:
            await legs.clear_all(handset, call)
            if transfer.old_access_lost and not transfer.succeeded:
                await legs.vanish(handset, call)
        elif isinstance(outcome, HandsetLeg):
            if not outcome.prepared:
                await gap.measure(handset, call, transfer)
                await self._leave(old)
        elif call.far_end_hung_up and (call.serving is None or transfer.old_access_lost):
            call.end(Attempt.STATE_RELEASED)
            await legs.clear_all(handset, call)
        elif transfer.old_access_lost:
            await legs.vanish(handset, call)
        elif call.serving is None and not call.setups:
            call.end(Attempt.STATE_DROPPED)
            await legs.clear_all(handset, call)
        elif not transfer.declined:
            await gap.measure(handset, call, transfer)

    def _leave_packet_access(self) -> None:
        self._transfer.old_access_lost = self._handset.record.out_of_ps_coverage = True
        for leg in self._call.legs.values():
            leg.left |= leg.domain == DOMAIN_PS
        self._call.media_changed()

    async def _move(self) -> HandsetLeg | str:
        if self._prepared is None and (why := self._why_not()):
            self._handset.node.note(f"no transfer: {why}")
            self._transfer.declined = True
            return why
        if self._transfer.to == DOMAIN_PS:
            return await self._to_ims()
        return await self._to_cs()

    def _why_not(self) -> str:
        """TR 23.826 5.2: only within one operator, and only when sure of the network."""
        handset, call, set_up = self._handset, self._call, self._set_up
        legs.learn(handset, call, handset.record.provisioned)
        blind, told = handset.has_quirk("transfers-blindly"), call.record.continuity
        if not call.live or call.serving is None:
            return "there is no call to move"
        if not handset.can("continuity") or not handset.can("cs"):
            return "the handset has no continuity"
        if not told and not (blind and set_up.to_cs):
            return "the handset does not know that the network can transfer this call"
        if set_up.needs_credentials and not handset.authorised and not blind:
            return "this architecture is for authorised callers only"
        if (
            self._transfer.to == DOMAIN_PS
            and not (set_up.to_ims and set_up.hands_back)
            and not blind
        ):
            return "calls may not move from CS to IMS"
        if self._request.other_operator and not set_up.other_operators:
            return "the CS coverage belongs to another operator"
        if self._transfer.to == DOMAIN_CS and not set_up.to_cs and continuity.E_STN_DR not in told:
            return "SRVCC needs cellular access"
        if call.attempt.state != Attempt.STATE_CONNECTED:
            return "the call is not answered yet"
        return ""

    def _conclude(self, outcome: HandsetLeg | str, source: HandsetLeg | None) -> None:
        call, transfer, record = self._call, self._transfer, self._handset.record
        if isinstance(outcome, HandsetLeg) and outcome.prepared:
            return
        transfer.finished_ns = clock.time_ns()
        if isinstance(outcome, str):
            transfer.failure = outcome
            if self._request.losing_coverage and transfer.to == DOMAIN_CS and not call.ordinary:
                self._leave_packet_access()
            transfer.media_address = call.media_of(source) if source else ""
        else:
            transfer.succeeded, transfer.media_address = True, call.media_of(outcome)
            # With two radios, the handset turns to the new leg when that is answered.
            transfer.left_ns = transfer.left_ns or transfer.finished_ns
            transfer.arrived_ns = transfer.arrived_ns or transfer.finished_ns
            call.serve(outcome)
            record.out_of_ps_coverage = outcome.domain == DOMAIN_CS and self._leaves_ps()
        result = (
            "succeeded" if transfer.succeeded else "declined" if transfer.declined else "failed"
        )
        self._handset.node.counters[f"transfers {result}"] += 1

    def _leaves_ps(self) -> bool:
        return not self._set_up.gm

    async def _leave(self, old: list[HandsetLeg]) -> None:
        """The anchor releases the old leg. If it does not, the coverage is gone all the same."""
        call, timers = self._call, self._handset.settings.timers
        # Long enough for a BYE that was lost to be sent again.
        patience = timers.source_release + 1.5 * timers.transaction
        await call.until(lambda: not any(leg.id in call.legs for leg in old), patience)
        for leg in old:
            call.attempt.legs[leg.index].abandoned = stranded = leg.id in call.legs
            await legs.clear(self._handset, call, leg)
            if stranded and leg.left and self._handset.cellular:
                await self._handset.node.ask(
                    "epc", ops.RADIO_LINK_FAILURE, self._handset.radio_report()
                )

    async def _to_cs(self) -> HandsetLeg | str:
        """TR 23.826 6.1.4.2 to 6.1.4.4, 6.2.4.3, 6.2.4.4, 6.3.4.3 and 6.4.3.4; TS 23.237 6d.2."""
        handset, call, set_up, transfer = self._handset, self._call, self._set_up, self._transfer
        msc = "other-msc" if self._request.other_operator else "msc"
        await access.attach_cs(handset, msc, patient=True)
        if call.far_end_hung_up:
            return _HUNG_UP
        refused = handset.record.msc != msc and not handset.has_quirk("transfers-blindly")
        if refused and set_up.needs_credentials:
            return "CS has not authorised the handset, and would take its set-up for a new call"
        dials = set_up.to_cs != ToCs.EMERGENCY_SETUP
        number = continuity.number_to_dial(call.record.continuity) if dials else ""
        if dials and not number:
            if not handset.has_quirk("transfers-blindly"):
                return "the handset was given no number to dial"
            number = set_up.guessed_number
        transfer.radio_priority = not number

        def progress(_: HandsetLeg, message: CcProgress) -> None:
            transfer.cs_priority |= message.priority_granted

        leg: HandsetLeg | None
        if set_up.gm and msc == "msc" and (connection := await emergency_connection(handset, call)):
            leg, result = await controlled.over_ps(handset, call, connection, number, progress)
        else:
            says = set_up.indicates_transfer and not number
            vcc = mp.VCC_INDICATION_DOMAIN_TRANSFER if says else mp.VCC_INDICATION_UNSPECIFIED
            leg, result = await legs.place_cs(handset, call, number, vcc, msc, progress)
        if leg is not None and result.type == CcProgress.TYPE_CONNECT:
            return leg
        why = result.diagnostic or "the call ended during the transfer"
        stays = call.attempt.anchored and not self._request.losing_coverage
        return await self._go_back(why) if stays and result.cause in _IN_DOUBT else why

    async def _go_back(self, why: str) -> str:
        """TS 23.216 8.1.2; TS 24.237 12.2.4. The PSAP may have been turned from the old leg."""
        handset, call, give_up = self._handset, self._call, clock.monotonic() + INSIST_S
        self._transfer.arrived_ns = clock.time_ns() if self._transfer.left_ns else 0
        while call.live and (source := call.serving) is not None and clock.monotonic() < give_up:
            request = sip.within(source.dialog, reason=sip.HANDOVER_CANCELLED)
            if call.attempt.state == Attempt.STATE_CONNECTED:
                request.sdp.CopyFrom(source.dialog.local_sdp)
                request.contact.uri = source.dialog.local_contact
                response = await handset.sip.reinvite(request)
            else:
                response = await handset.sip.request(ops.UPDATE, request)
            if response.status == 481:
                call.close_leg(source)
            if response.status not in sip.TRY_AGAIN:
                break
            await asyncio.sleep(_PAUSE_S)
        return why

    async def _to_ims(self) -> HandsetLeg | str:
        """TR 23.826 6.1.4.5, 6.2.4.5, 6.2.4.6, 6.3.4.4 and 6.4.3.5."""
        handset, call, record = self._handset, self._call, self._handset.record
        way = self._set_up.to_ims
        record.network_info = handset.packet_access()
        if way == ToIms.CALL_VDI:
            target = call.record.continuity.get(continuity.VDI, continuity.EMERGENCY_VDI)
            connection = record.ordinary if await access.connect(handset, call, False) else None
            if connection is not None and not handset.is_registered(connection):
                await access.register(handset, connection, emergency=False)
        else:
            target, connection = call.attempt.service, await emergency_connection(handset, call)
        if connection is None:
            return "IMS cannot be reached"
        if call.far_end_hung_up:
            return _HUNG_UP
        invite = legs.invite_for(handset, call, connection, target)
        says = way == ToIms.EMERGENCY_INVITE and self._set_up.indicates_transfer
        if says or way == ToIms.MARKED_EMERGENCY_INVITE:
            invite.contact.features[continuity.TRANSFER] = ""
        # The LRF may ask for its position over packet access before the answer comes.
        before, record.out_of_ps_coverage = record.out_of_ps_coverage, False
        leg, response = await legs.place_sip(handset, call, invite)
        if sip.ok(response):
            return leg
        record.out_of_ps_coverage = before
        return sip.why(response)
