"""Joins a circuit to a SIP dialog, whichever comes first (TS 29.163).

Its media gateway is merged with the MSC's, as TR 23.826 6.2.2.2 allows, so a call keeps one
media address from the radio to the far end.
"""

import asyncio
from collections.abc import Awaitable, Callable

from soslab.core.base.topology import route_to, uri_of, user_of
from soslab.core.signalling import ops, q850, sdp, service_urns, sip
from soslab.core.signalling.identities import (
    ANONYMOUS,
    first_number,
    instance_id,
    new_id,
    number_of,
    tel_uri,
)
from soslab.nf.mgcf.acks import Acks
from soslab.pb.identity_pb2 import NoReply
from soslab.pb.isup_pb2 import Cpg, Cqm, Cqr, Iam, IsupBackward, Rel, Rlc
from soslab.pb.records_pb2 import Circuit, MgcfCall
from soslab.pb.sip_pb2 import Contact, Reason, SipRequest, SipResponse
from soslab.procedures import isup, media
from soslab.procedures.pending_setups import Setups, either
from soslab.procedures.sip import Invite, SipFunction
from soslab.procedures.speech import Stopwatch, note_speech
from soslab.runtime.base import clock
from soslab.runtime.base.context import TRACE, Signal, Stream
from soslab.runtime.node import INSIST_S, Node
from soslab.runtime.state.records import Table
from soslab.runtime.transport.dispatch import handles

_MGW = "b"
# The MSC's side of the merged gateway, where a call to a handset ends.
_MSC_MGW = "c"
_AGAIN_S = 0.5


class Mgcf(SipFunction):
    """A call's circuit id is also the user part of its Contact."""

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self._trunks = isup.Trunks(node)
        self._calls = Table(node, "call", MgcfCall)
        self._setups: Setups[IsupBackward] = Setups()
        # Calls from SIP that still ring, which an UPDATE may move.
        self._early: dict[str, MgcfCall] = {}
        self._acks = Acks(node, self._no_ack)
        self._stopwatch = Stopwatch()
        node.dispatcher.add(self._trunks)
        node.dispatcher.add(self._stopwatch)

    @handles(ops.IAM)
    async def initial_address(self, iam: Iam, stream: Stream[IsupBackward]) -> IsupBackward:
        return await self._setups.run(
            iam.circuit, stream.cancelled, lambda: self._to_sip(iam, stream)
        )

    async def _to_sip(self, iam: Iam, stream: Stream[IsupBackward]) -> IsupBackward:
        ringing = Signal()
        ringing.on(lambda: stream.send(isup.backward(iam, isup.ACM)))

        def progress(response: SipResponse) -> None:
            if response.status > 100:
                ringing.fire()

        invite = self._invite_for(iam)
        response = await self.sip.invite(invite, progress, stream.cancelled)
        if sip.ok(response):
            call = MgcfCall(dialog=sip.calling(invite, response), circuit=isup.incoming(iam))
            if _is_ordinary(iam) and not self.config.continuity.leads_to_anchor(
                iam.called_party_number
            ):
                call.trace = TRACE.get()
                self._note_media(call)
            media.agreed(self.node, call.dialog)
            if iam.imei:
                self._stopwatch.note_answer(iam.bearer, response.sdp)
            self.sip.ack(call.dialog)
            await self._calls.put(iam.circuit, call)
        if stream.cancelled.fired:
            if ended := await self._take(iam.circuit):
                await self.sip.bye(ended.dialog, sip.CS_LEG_CLEARED if iam.imei else sip.UNHEARD)
            return isup.abandoned(iam)
        if sip.ok(response):
            return isup.answer(iam, first_number(response.p_asserted_identity))
        return isup.refuse(iam, q850.from_sip(response.status), sip.why(response))

    def _invite_for(self, iam: Iam) -> SipRequest:
        caller = tel_uri(iam.calling_party_number) if iam.calling_party_number else ""
        contact = Contact(uri=uri_of(self.node.name, iam.circuit))
        if iam.imei:
            contact.instance_id = instance_id(iam.imei)
        invite = sip.new_invite(
            tel_uri(iam.called_party_number),
            caller if caller and not iam.presentation_restricted else ANONYMOUS,
            contact,
            p_asserted_identity=[caller] if caller else [],
            privacy="id" if iam.presentation_restricted else "",
            sdp=media.offer(iam.bearer or sdp.bearer_for(_MGW, iam.circuit), iam.text_telephony),
            route=[route_to("icscf")],
            history_info=map(tel_uri, iam.redirecting_numbers),
        )
        psaps = self.config.psaps
        if psap := psaps.by_number(iam.called_party_number):
            invite.request_uri, invite.esqk = service_urns.SOS, iam.generic_digits
            invite.route[:] = [f"{psaps.uri(psap)};lr"]
        elif self.config.continuity.leads_to_anchor(iam.called_party_number):
            invite.geolocation.extend([f"tel:{iam.generic_digits}"] if iam.generic_digits else [])
        elif iam.calling_partys_category == q850.EMERGENCY_CALL:
            invite.priority = "psap-callback"
        return invite

    async def on_invite(self, invite: Invite) -> SipResponse:
        request, circuit = invite.request, new_id()
        called = number_of(request.request_uri)
        to_psap = self.config.psaps.by_number(called) is not None
        peer = "psap" if to_psap else "pstn" if self.config.numbering.is_line(called) else "msc"
        call = self._early[circuit] = MgcfCall(
            dialog=sip.answering(request, uri_of(self.node.name, circuit)),
            circuit=Circuit(id=circuit, peer=peer),
            trace="" if request.priority == "psap-callback" else TRACE.get(),
        )
        bearer = sdp.bearer_for(_MSC_MGW if peer == "msc" else _MGW, circuit)
        call.dialog.local_sdp.CopyFrom(sdp.answer(request.sdp, bearer))
        if sdp.is_refused(request.sdp, call.dialog.local_sdp):
            del self._early[circuit]
            return invite.refuse(488, sip.NO_COMMON_MEDIA)
        self._note_media(call)
        emergency = to_psap or request.priority == "psap-callback"
        iam = Iam(
            circuit=circuit,
            called_party_number=called,
            calling_party_number=first_number(request.p_asserted_identity),
            calling_partys_category=q850.EMERGENCY_CALL if emergency else q850.ORDINARY_CALL,
            generic_digits=request.esqk,
            bearer=sdp.bearer_of(request.sdp),
            text_telephony=sdp.has_text(request.sdp),
            presentation_restricted=not to_psap and sip.is_private(request),
            redirecting_numbers=[] if emergency else map(number_of, request.history_info),
        )
        if to_psap and any(map(service_urns.is_test, request.history_info)):
            iam.calling_partys_category = q850.TEST_CALL

        async def place() -> IsupBackward:
            def ringing() -> None:
                heard.fire()
                invite.progress(sip.accept(request, call.dialog, 183 if to_psap else 180))

            heard, stop = Signal(), Signal()
            invite.cancelled.on(stop.fire)
            sent = self.node.spawn(self._trunks.place(call.circuit.peer, iam, ringing, stop))
            if to_psap:
                # TR 23.826 6.1.4.1.1, step 11. Having said so, it must notice a silent PSAP itself.
                await asyncio.sleep(0)
                invite.progress(sip.accept(request, call.dialog, 183))
                if (
                    not await either(sent, heard, self.settings.timers.psap_response)
                    and not heard.fired
                ):
                    stop.fire()
            silent = stop.fired and not invite.cancelled.fired
            result = (
                isup.refuse(iam, q850.NO_RESPONSE, "the PSAP is silent") if silent else await sent
            )
            del self._early[circuit]
            if result.type == isup.ANM:
                await self._calls.put(circuit, call)
            else:
                self._keep_evidence(call)
            return result

        result = await self._setups.run(circuit, invite.cancelled, place)
        if invite.cancelled.fired:
            if await self._take(circuit):
                await self._trunks.release(call.circuit, q850.TEMPORARY_FAILURE)
            return invite.refuse(487)
        if result.type == isup.ANM:
            self._acks.expect(circuit)
            connected = [tel_uri(result.connected_number)] if result.connected_number else []
            return sip.accept(request, call.dialog, p_asserted_identity=connected)
        return invite.refuse(q850.to_sip(result.cause), result.diagnostic)

    async def on_reinvite(self, invite: Invite) -> SipResponse:
        return await self.on_update(invite.request)

    async def on_update(self, request: SipRequest) -> SipResponse:
        """A new media address ends here: the circuit behind the gateway stays as it is."""
        circuit = user_of(request.request_uri)

        def answer(call: MgcfCall) -> tuple[SipResponse, Circuit]:
            if not sip.belongs(request, call.dialog):
                return sip.respond(request, 481), Circuit()
            held = sdp.is_holding(call.dialog.local_sdp)
            response = sip.answer_within(request, call.dialog, sdp.bearer_of(call.dialog.local_sdp))
            if held and request.HasField("sdp"):
                sdp.keep_holding(call.dialog.local_sdp)
                response.sdp.CopyFrom(call.dialog.local_sdp)
            self._note_media(call)
            return response, call.circuit

        if circuit in self._early:
            return answer(self._early[circuit])[0]
        response, trunk = await self._calls.change(circuit, answer)
        if (
            sip.ok(response)
            and not request.HasField("sdp")
            and not await self._trunks.is_busy(trunk)
        ):
            return sip.respond(request, 481)
        return response

    @handles(ops.CPG)
    async def call_progress(self, message: Cpg) -> NoReply:
        """A hold in CS becomes a new offer."""

        def offer(call: MgcfCall) -> SipRequest | None:
            return sip.hold_offer(call.dialog, message.hold) if call.ByteSize() else None

        request = await self._calls.change(message.circuit, offer)
        if request and (await self.sip.reinvite(request)).status in sip.TRY_AGAIN:
            self.node.spawn(self._offer_again(message.circuit))
        return NoReply()

    async def _offer_again(self, circuit: str) -> None:
        """An anchor that has missed a hold would take that call for the active one."""

        def offer(call: MgcfCall) -> SipRequest | None:
            held = sdp.is_holding(call.dialog.local_sdp)
            return sip.hold_offer(call.dialog, held) if call.ByteSize() else None

        for _ in range(int(INSIST_S / _AGAIN_S)):
            await asyncio.sleep(_AGAIN_S)
            request = await self._calls.change(circuit, offer)
            if request is None or (await self.sip.reinvite(request)).status not in sip.TRY_AGAIN:
                return

    @handles(ops.CQM)
    async def circuit_query(self, request: Cqm) -> Cqr:
        def renew(call: MgcfCall) -> SipRequest | None:
            return sip.within(call.dialog) if call.ByteSize() else None

        refresh = await self._calls.change(request.circuit, renew)
        alive = refresh is not None and (await self.sip.request(ops.UPDATE, refresh)).status != 481
        return Cqr(busy=alive)

    async def on_bye(self, request: SipRequest) -> SipResponse:
        # A call that the network gave up on is not one that somebody hung up.
        cause = q850.TEMPORARY_FAILURE if request.reason.protocol == "SIP" else q850.NORMAL
        found = await self._clear(
            user_of(request.request_uri), lambda call: self._trunks.release(call.circuit, cause)
        )
        return sip.respond(request, 200 if found else 481)

    @handles(ops.REL)
    async def release(self, request: Rel) -> Rlc:
        reason = Reason(protocol="Q.850", cause=request.cause)
        await self._clear(request.circuit, lambda call: self.sip.bye(call.dialog, reason))
        return Rlc(circuit=request.circuit)

    async def _clear(self, circuit: str, onward: Callable[[MgcfCall], Awaitable[object]]) -> bool:
        """The record goes last, so that a replica that is sent the release again finds it."""
        self._setups.cancel(circuit)
        if (call := await self._calls.get(circuit)) is not None:
            await onward(call)
            await self._take(circuit)
        return call is not None

    async def on_ack(self, request: SipRequest) -> None:
        def take(call: MgcfCall) -> None:
            if sip.take_answer(request, call.dialog):
                self._note_media(call)

        self._acks.came(circuit := user_of(request.request_uri))
        if request.HasField("sdp"):
            await self._calls.change(circuit, take)

    async def _no_ack(self, circuit: str) -> None:
        """RFC 3261 13.3.1.4."""
        if call := await self._take(circuit):
            self.node.note("no ACK came")
            await self._trunks.release(call.circuit, q850.TEMPORARY_FAILURE)
            await self.sip.bye(call.dialog, sip.UNHEARD)

    async def on_info(self, request: SipRequest) -> SipResponse:
        return sip.at_a_circuit(request)

    async def _take(self, circuit: str) -> MgcfCall | None:
        call = await self._calls.take(circuit)
        if call is not None:
            media.closed(self.node, call.dialog)
            self._keep_evidence(call)
        return call

    def _note_media(self, call: MgcfCall) -> None:
        address = sdp.bearer_of(call.dialog.remote_sdp)
        media.agreed(self.node, call.dialog, far=call.circuit.peer == "psap")
        if call.circuit.peer == "psap":
            note_speech(call.speech, call.dialog)
        if not call.media or call.media[-1].address != address:
            self._stopwatch.note(address)
            call.media.add(since_ns=clock.time_ns(), address=address)

    def _keep_evidence(self, call: MgcfCall) -> None:
        if call.trace and call.media:
            evidence = MgcfCall(
                circuit=call.circuit, media=call.media, speech=call.speech, trace=call.trace
            )
            evidence.ended_ns = clock.time_ns()
            if call.circuit.peer != "psap":
                evidence.dialog.local_sdp.CopyFrom(call.dialog.local_sdp)
            self.node.journal("journal", evidence.SerializeToString())


def _is_ordinary(iam: Iam) -> bool:
    return iam.calling_partys_category != q850.EMERGENCY_CALL
