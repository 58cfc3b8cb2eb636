"""Wires the MSC's procedures together, and serves the messages of connected calls."""

from soslab.core.base.topology import user_of
from soslab.core.signalling import ops, q850, sdp, sip
from soslab.nf.msc import state
from soslab.nf.msc.calls import MGW, Calls
from soslab.nf.msc.originating import Originating
from soslab.nf.msc.outgoing import Network
from soslab.nf.msc.srvcc import Srvcc
from soslab.nf.msc.terminating import Terminating
from soslab.nf.msc.vlr import Vlr
from soslab.pb.cc_pb2 import CcCall
from soslab.pb.isup_pb2 import Cpg, Cqm, Cqr, Rel, Rlc
from soslab.pb.records_pb2 import MscCall
from soslab.pb.sip_pb2 import SipRequest, SipResponse
from soslab.procedures import media
from soslab.procedures.charging import Ledger
from soslab.procedures.isup import Trunks
from soslab.procedures.sip import Invite, SipFunction
from soslab.runtime.base.context import SENDER
from soslab.runtime.node import Node
from soslab.runtime.transport.dispatch import handles


def _reference_of(circuit: str) -> str:
    return circuit.partition(".")[0]


def _from_called_side(call: MscCall, circuit: str) -> bool:
    return (call.onward.peer, call.onward.id) == (SENDER.get(), circuit)


class Msc(SipFunction):
    MAPS = ("cells",)

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        trunks, vlr = Trunks(node), Vlr(node)
        self._calls = calls = Calls(self.sip, trunks)
        self._terminating = Terminating(calls, vlr)
        network = Network(calls)
        procedures = Originating(calls, vlr, network), Srvcc(calls, vlr, network)
        for part in (trunks, vlr, Ledger(node), self._terminating, *procedures):
            node.dispatcher.add(part)

    @handles(ops.DISCONNECT)
    async def disconnect(self, request: CcCall) -> CcCall:
        reason = None if request.cause in (0, q850.NORMAL) else sip.HANDSET_GAVE_UP
        await self._calls.clear(
            request.call_reference, lambda call: self._calls.release_network(call, reason)
        )
        return CcCall(call_reference=request.call_reference)

    @handles(ops.REL)
    async def release(self, request: Rel) -> Rlc:
        reference = _reference_of(request.circuit)

        async def onward(call: MscCall) -> None:
            if _from_called_side(call, request.circuit):
                await self._calls.trunks.release(call.circuit)
            else:
                await self._terminating.release_called_side(reference, call, request.cause)

        await self._calls.clear(reference, onward)
        return Rlc(circuit=request.circuit)

    async def on_bye(self, request: SipRequest) -> SipResponse:
        reference = user_of(request.request_uri)
        # A transfer that was tried twice has left the anchor a dialog that the call does not use.
        known = await self._calls.records.get(reference)
        if known is not None and known.dialog.call_id not in ("", request.call_id):
            return sip.respond(request, 481)
        if known is not None and request.call_id != self._calls.trying.get(
            reference, request.call_id
        ):
            return sip.respond(request, 481)
        # A call that the network gave up on is not one that somebody hung up.
        cause = q850.TEMPORARY_FAILURE if request.reason.protocol == "SIP" else q850.NORMAL
        found = await self._calls.clear(
            reference, lambda call: self._calls.release_radio(reference, call.identity.imei, cause)
        )
        return sip.respond(request, 200 if found else 481)

    @handles(ops.STATUS_ENQUIRY)
    async def still_there(self, request: CcCall) -> CcCall:
        """Renews the call here, in the GMLC and along its network side."""
        reference = request.call_reference

        def renew(call: MscCall) -> MscCall | None:
            if call.HasField("dialog"):
                call.dialog.local_cseq += 1
            return call if call.ByteSize() else None

        call = await self._calls.records.change(reference, renew)
        if call is not None and call.state != state.ACTIVE:
            call = None
        if call is not None and call.reported_to:
            self.node.spawn(self._calls.report_serving(reference, call))
        alive = call is not None and await self._calls.refresh(call)
        return CcCall(call_reference=reference, cause=0 if alive else q850.INVALID_TRANSACTION)

    @handles(ops.CQM)
    async def circuit_query(self, request: Cqm) -> Cqr:
        call = await self._calls.records.renew(_reference_of(request.circuit))
        if call is not None and _from_called_side(call, request.circuit):
            return Cqr(busy=await self._calls.trunks.is_busy(call.circuit))
        if call is not None and call.HasField("onward"):
            return Cqr(busy=await self._calls.trunks.is_busy(call.onward))
        return Cqr(busy=call is not None)

    @handles(ops.HOLD)
    async def hold(self, request: CcCall) -> CcCall:
        return await self._notify(request.call_reference, hold=True)

    @handles(ops.RETRIEVE, ops.BUILD_MPTY)
    async def retrieve(self, request: CcCall) -> CcCall:
        """To the far end, joining a multiparty call is the end of its hold."""
        return await self._notify(request.call_reference, hold=False)

    async def _notify(self, reference: str, hold: bool) -> CcCall:
        call = await self._calls.records.get(reference)
        if call is None:
            return CcCall(call_reference=reference, cause=q850.INVALID_TRANSACTION)
        if call.circuit.peer in ("mgcf", "pstn"):
            message = Cpg(circuit=call.circuit.id, hold=hold)
            await self.node.ask(call.circuit.peer, ops.CPG, message, self.settings.timers.lrf)
        return CcCall(call_reference=reference)

    async def on_invite(self, invite: Invite) -> SipResponse:
        return invite.refuse(480, "calls to a subscriber reach this MSC by ISUP")

    async def on_reinvite(self, invite: Invite) -> SipResponse:
        return await self.on_update(invite.request)

    async def on_update(self, request: SipRequest) -> SipResponse:
        reference = user_of(request.request_uri)
        if self._calls.trying.get(reference) == request.call_id:
            return sip.respond(request, 500, "it has overtaken the answer to our INVITE")

        def answer(call: MscCall) -> SipResponse:
            if not sip.belongs(request, call.dialog):
                return sip.respond(request, 481)
            response = sip.answer_within(request, call.dialog, sdp.bearer_for(MGW, reference))
            media.agreed(self.node, call.dialog)
            return response

        return await self._calls.records.change(reference, answer)

    async def on_ack(self, request: SipRequest) -> None:
        if request.HasField("sdp"):
            reference = user_of(request.request_uri)
            await self._calls.records.change(
                reference, lambda c: sip.take_answer(request, c.dialog)
            )

    async def on_info(self, request: SipRequest) -> SipResponse:
        return sip.at_a_circuit(request)
