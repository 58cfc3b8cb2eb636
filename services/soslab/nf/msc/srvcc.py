"""The MSC server's part in SRVCC (TS 23.216 6.2.2.1 and 8.1; TS 24.237 A.17.3)."""

import asyncio
from dataclasses import dataclass, field

from soslab.core.base.bounded_map import Recent
from soslab.core.signalling import ops, q850, service_urns, sip
from soslab.core.signalling.identities import non_dialable, spare_zero
from soslab.nf.msc import state
from soslab.nf.msc.calls import Calls
from soslab.nf.msc.outgoing import Cleared, Network, Outgoing
from soslab.nf.msc.vlr import Vlr
from soslab.pb.cc_pb2 import CcCall, LocationUpdatingRequest
from soslab.pb.identity_pb2 import Identity, NoReply
from soslab.pb.records_pb2 import MscCall
from soslab.pb.sv_pb2 import PsToCsRequest, PsToCsResponse, SvAcknowledge, SvNotification
from soslab.procedures.pending_setups import either
from soslab.runtime.base.context import Signal
from soslab.runtime.function import Part
from soslab.runtime.state.timers import Timer
from soslab.runtime.transport.dispatch import handles

# GTPv2 causes (TS 29.274 8.4), and the SRVCC causes of a failed session transfer (TS 29.280 6.7).
ACCEPTED, NOT_SUPPORTED, MANDATORY_IE_MISSING, REJECTED = 16, 68, 70, 94
PERMANENT_SESSION_LEG_ERROR, TEMPORARY_SESSION_LEG_ERROR = 9, 10
_STOPPED = Cleared(q850.NORMAL, "the handover was stopped")


def _srvcc_cause(cleared: Cleared) -> int:
    lasting = cleared.cause in (q850.UNALLOCATED, q850.REJECTED)
    return PERMANENT_SESSION_LEG_ERROR if lasting else TEMPORARY_SESSION_LEG_ERROR


@dataclass
class _Transfer:
    out: Outgoing
    # Fires if the call turns out to be still ringing.
    early: Signal
    outcome: asyncio.Future[Cleared | None] = field(init=False)
    completion: asyncio.Future[None] | None = None


class Srvcc(Part):
    def __init__(self, calls: Calls, vlr: Vlr, network: Network) -> None:
        super().__init__(calls.node)
        self._calls = calls
        self._vlr = vlr
        self._network = network
        # Kept for a while after the handset's arrival, so that a repeated message does no harm.
        self._transfers: Recent[str, _Transfer] = Recent(2000)
        self._supervision = Timer(self.node, "handover", self._never_arrived)

    @handles(ops.PS_TO_CS)
    async def ps_to_cs(self, request: PsToCsRequest) -> PsToCsResponse:
        """Steps 5 to 13."""
        if not self.config.continuity.msc_has_sv or not request.emergency:
            return PsToCsResponse(cause=NOT_SUPPORTED, diagnostic="the MSC has no SRVCC for this")
        if not request.teid or not request.mei:
            return PsToCsResponse(cause=MANDATORY_IE_MISSING, diagnostic="no TEID or no MEI")
        await self.node.takes("handover_preparation")
        transfer = self._transfers.get(request.teid) or await self._prepare(request)
        if self.settings.transfers.msc_waits:
            settled = await either(transfer.outcome, transfer.early)
            if settled and (cleared := transfer.outcome.result()):
                self.node.note(
                    f"handover refused, and the call stays on LTE: IMS gave {cleared.why}"
                )
                self._supervision.stop(request.teid)
                await self._calls.end(request.teid)
                return PsToCsResponse(
                    cause=REJECTED,
                    diagnostic=cleared.why,
                    srvcc_rejected_cause=_srvcc_cause(cleared),
                )
            self._supervision.start(request.teid, self.settings.timers.handover)
        return PsToCsResponse(cause=ACCEPTED, bearer=transfer.out.bearer, priority_granted=True)

    async def _prepare(self, request: PsToCsRequest) -> _Transfer:
        """The record comes before the reply, so that another replica can take the handset in."""
        imei = spare_zero(request.mei)
        identity = Identity(
            imsi=request.imsi, imei=imei, msisdn=request.c_msisdn or non_dialable(imei)
        )
        new = MscCall(identity=identity, cell=request.target_cell, text=request.text_telephony)
        state.enter(new, state.PREPARING)

        def keep(known: MscCall) -> MscCall:
            if not known.ByteSize():
                known.CopyFrom(new)
            return known

        call = await self._calls.records.change(request.teid, keep)
        timers = self.settings.timers
        waits_s = 2 * timers.transaction if self.settings.transfers.msc_waits else 0
        self._supervision.start(request.teid, timers.handover + waits_s)
        return self._transfers.get(request.teid) or self._begin(request.teid, call)

    def _begin(self, reference: str, call: MscCall) -> _Transfer:
        early = Signal()
        out = Outgoing(reference, call, Signal(), early.fire, call.text, service_urns.SOS)
        transfer = self._transfers[reference] = _Transfer(out, early)
        work = self._calls.setups.run(reference, out.cancelled, lambda: self._transfer(out))
        transfer.outcome = self.node.spawn(work)
        return transfer

    async def _transfer(self, out: Outgoing) -> Cleared | None:
        """Step 10."""
        call = out.call
        if call.state in (state.AWAITING_HANDSET, state.ACTIVE):
            return None
        if cleared := await self._network.transfer(out):
            return cleared
        if call.HasField("dialog"):
            # For the refresh that follows the handset's arrival.
            call.dialog.local_cseq += 1
        arrived = call.state == state.AWAITING_IMS
        state.enter(call, state.ACTIVE if arrived else state.AWAITING_HANDSET)
        if not out.cancelled.fired and await self._store(out):
            return None
        # Before its arrival only the source leg can say if the handset hung up or stayed.
        await self._calls.release_network(call, None if arrived else sip.CS_LEG_CLEARED)
        return _STOPPED

    async def _store(self, out: Outgoing) -> bool:
        """False if the call has been cleared meanwhile."""

        def write(known: MscCall) -> bool:
            # While this replica was frozen, the handset may have arrived at another.
            arrived = known.state == state.ACTIVE
            if known.ByteSize():
                known.CopyFrom(out.call)
            if arrived:
                _arrived(known)
            return bool(known.ByteSize())

        return await self._calls.records.change(out.reference, write)

    async def _find(self, reference: str) -> _Transfer | None:
        """After a restart the record says how far the handover had come."""
        if (transfer := self._transfers.get(reference)) is None:
            call = await self._calls.records.get(reference)
            if call is not None and call.state != state.ACTIVE and reference not in self._transfers:
                self._supervision.start(reference, self.settings.timers.handover)
            transfer = self._transfers.get(reference) or (call and self._begin(reference, call))
        return transfer

    @handles(ops.HANDOVER_ACCESS)
    async def handover_access(self, access: CcCall) -> CcCall:
        """Step 17. A channel that has been released answers nobody."""
        transfer = await self._find(access.call_reference)
        there = transfer is not None and transfer.out.call.state != state.RELEASED
        return CcCall(
            call_reference=access.call_reference, cause=0 if there else q850.INVALID_TRANSACTION
        )

    @handles(ops.HANDOVER_COMPLETE)
    async def handover_complete(self, arrival: CcCall) -> NoReply:
        transfer = await self._find(arrival.call_reference)
        if transfer is None or transfer.out.call.state == state.RELEASED:
            await self._fail(arrival, Cleared(q850.TEMPORARY_FAILURE, "no such handover"))
        else:
            transfer.completion = transfer.completion or self.node.spawn(
                self._complete(arrival, transfer)
            )
            await asyncio.shield(transfer.completion)
        return NoReply()

    async def _complete(self, arrival: CcCall, transfer: _Transfer) -> None:
        """Steps 19 to 24. The notification waits for IMS, as the note in 8.1.1a.2 allows."""
        out, call = transfer.out, transfer.out.call
        self._supervision.stop(out.reference)
        ims_was_first = call.state != state.PREPARING
        state.enter(call, state.ACTIVE if ims_was_first else state.AWAITING_IMS)
        call.reported_to = "gmlc"
        if ims_was_first:
            await self._calls.records.change(out.reference, _arrived)
        settled = await either(transfer.outcome, transfer.early)
        if settled and (cleared := transfer.outcome.result()):
            await self._fail(arrival, cleared)
            return
        self._notify(arrival)
        self.node.spawn(self._calls.report_serving(out.reference, call))
        self.node.spawn(self._take_over(out))
        if not settled:
            self.node.spawn(self._tell_of_answer(arrival, transfer))

    def _notify(self, arrival: CcCall, cause: int = 0) -> None:
        complete = SvNotification(
            mei=arrival.imei, teid=arrival.call_reference, srvcc_post_failure_cause=cause
        )
        self.node.spawn(self.node.insist("epc", ops.PS_TO_CS_COMPLETE, complete))

    async def _fail(self, arrival: CcCall, cleared: Cleared) -> None:
        """8.1.1a.2. The handset has left LTE, so the call is lost."""
        self._notify(arrival, _srvcc_cause(cleared))
        await self._calls.end(arrival.call_reference)
        cause = cleared.cause if cleared.cause != q850.NORMAL else q850.TEMPORARY_FAILURE
        await self._calls.release_radio(arrival.call_reference, arrival.imei, cause, cleared.why)

    async def _take_over(self, out: Outgoing) -> None:
        """A refresh shows the anchor that the handset is here. Callbacks must now come here too."""
        identity = out.call.identity
        if out.early_dialog is not None and not out.call.HasField("dialog"):
            self.node.spawn(self._calls.sip.request(ops.UPDATE, sip.within(out.early_dialog)))
        elif out.call.HasField("dialog"):
            refresh = sip.within(out.call.dialog, out.call.dialog.local_cseq)
            self.node.spawn(self._calls.sip.insist(ops.UPDATE, refresh))
        else:
            self.node.spawn(self._calls.refresh(out.call))
        if identity.imsi:
            await self._vlr.admit(LocationUpdatingRequest(imsi=identity.imsi, imei=identity.imei))

    async def _tell_of_answer(self, arrival: CcCall, transfer: _Transfer) -> None:
        if cleared := await transfer.outcome:
            await self._calls.end(arrival.call_reference)
            self._calls.report_release(arrival.call_reference, transfer.out.call)
            await self._calls.release_radio(arrival.call_reference, arrival.imei, *cleared)
        else:
            await self.node.insist("ue", ops.CONNECT, arrival)

    @handles(ops.PS_TO_CS_CANCEL)
    async def cancel(self, notification: SvNotification) -> SvAcknowledge:
        """8.1.3."""
        await self._clear(notification.teid)
        return SvAcknowledge(cause=ACCEPTED)

    async def _never_arrived(self, reference: str) -> None:
        """The supervision of any handover (TS 23.009). 8.1.2 adds nothing to it."""
        transfer = self._transfers.get(reference)
        call = transfer.out.call if transfer else await self._calls.records.get(reference)
        if call is not None and call.state in (state.PREPARING, state.AWAITING_HANDSET):
            stored = await self._calls.records.get(reference)
            if stored is not None and stored.state != state.ACTIVE:
                self.node.note(f"the handset did not arrive in {self.settings.timers.handover:g} s")
                await self._clear(reference)

    async def _clear(self, reference: str) -> None:
        """Cause 31 tells the anchor to keep the PSAP for the source leg."""
        self._supervision.stop(reference)
        transfer = self._transfers.get(reference)
        if transfer is not None and transfer.outcome.done():
            state.enter(transfer.out.call, state.RELEASED)
        elif transfer is not None:
            transfer.outcome.add_done_callback(
                lambda _: state.enter(transfer.out.call, state.RELEASED)
            )
        if call := await self._calls.end(reference):
            await self._calls.release_network(call, sip.CS_LEG_CLEARED)


def _arrived(call: MscCall) -> None:
    if call.state == state.AWAITING_HANDSET:
        state.enter(call, state.ACTIVE)
        call.reported_to = "gmlc"
