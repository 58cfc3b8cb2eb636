"""The MSC's record of a call, and the release of each of its sides."""

from collections.abc import Awaitable, Callable
from typing import Any

from soslab.core.base.topology import NODE_NUMBERS
from soslab.core.signalling import ops, q850, sip
from soslab.nf.msc import state
from soslab.pb import map_pb2 as mp
from soslab.pb.cc_pb2 import CcCall
from soslab.pb.records_pb2 import MscCall
from soslab.pb.sip_pb2 import Reason
from soslab.procedures import charging
from soslab.procedures.isup import Trunks
from soslab.procedures.pending_setups import Setups
from soslab.procedures.sip import SipClient
from soslab.runtime.base import clock
from soslab.runtime.function import Part
from soslab.runtime.state.records import Table

# The network part of the media gateway's addresses.
MGW = "c"


class Calls(Part):
    """A call has one reference, on the radio, in its Contact and as its circuit."""

    def __init__(self, client: SipClient, trunks: Trunks) -> None:
        super().__init__(client.node)
        self.sip = client
        self.trunks = trunks
        self.records = Table(self.node, "call", MscCall, state.upgrade)
        self.setups: Setups[Any] = Setups()
        # By reference: the Call-ID of the session transfer that is being tried.
        self.trying: dict[str, str] = {}

    async def answered(self, reference: str, call: MscCall) -> None:
        state.enter(call, state.ACTIVE)
        await self.records.put(reference, call)

    async def refresh(self, call: MscCall) -> bool:
        """False if the network side no longer knows the call. Its CSeq is counted already."""
        if not call.HasField("dialog"):
            return await self.trunks.is_busy(call.circuit)
        request = sip.within(call.dialog, call.dialog.local_cseq)
        return (await self.sip.request(ops.UPDATE, request)).status != 481

    async def end(self, reference: str) -> MscCall | None:
        """Stops a set-up, or gives the call for the caller to release. Only one caller gets it."""
        self.setups.cancel(reference)
        call = await self.records.take(reference)
        if call is not None:
            state.enter(call, state.RELEASED)
            self.report_release(reference, call)
            self._charge(call, clock.time_ns())
        return call

    async def clear(self, reference: str, onward: Callable[[MscCall], Awaitable[None]]) -> bool:
        """One side has released the call, and `onward` tells the other. False if there is none.

        The record goes last, so that a replica which is sent the release again still finds it.
        """
        self.setups.cancel(reference)
        call = await self.records.get(reference)
        if call is None or call.state != state.ACTIVE:
            if (call := await self.end(reference)) is not None:
                await onward(call)
            return call is not None
        ended_ns = clock.time_ns()
        state.enter(call, state.RELEASED)
        self.report_release(reference, call)
        await onward(call)
        if await self.records.take(reference) is not None:
            self._charge(call, ended_ns)
        return True

    def _charge(self, call: MscCall, ended_ns: int) -> None:
        if call.HasField("charging"):
            record = charging.closed_in_cs(call, self.node.name, ended_ns)
            self.node.journal(charging.JOURNAL, record.SerializeToString())

    async def release_network(self, call: MscCall, reason: Reason | None = None) -> None:
        if call.HasField("dialog"):
            await self.sip.bye(call.dialog, reason)
        elif call.HasField("circuit"):
            await self.trunks.release(call.circuit, _cause(reason))

    async def release_radio(
        self, reference: str, imei: str, cause: int = q850.NORMAL, why: str = ""
    ) -> None:
        clearing = CcCall(call_reference=reference, imei=imei, cause=cause, diagnostic=why)
        await self.node.insist("ue", ops.DISCONNECT, clearing)

    def slr(self, event: mp.LcsEvent.ValueType, reference: str, call: MscCall) -> mp.SlrArg:
        return mp.SlrArg(
            lcs_event=event,
            network_node_number=NODE_NUMBERS[self.node.name],
            msisdn=call.identity.msisdn,
            imsi=call.identity.imsi,
            imei=call.identity.imei,
            cell_id_or_sai=call.cell,
            call_reference=reference,
        )

    def report_release(self, reference: str, call: MscCall) -> None:
        if call.reported_to:
            slr = self.slr(mp.LCS_EVENT_EMERGENCY_CALL_RELEASE, reference, call)
            self.node.spawn(self.node.insist(call.reported_to, ops.SLR, slr))

    async def report_serving(self, reference: str, call: MscCall) -> None:
        slr = self.slr(mp.LCS_EVENT_EMERGENCY_CALL_HANDOVER, reference, call)
        await self.node.insist(call.reported_to, ops.SLR, slr)


def _cause(reason: Reason | None) -> int:
    if reason is None:
        return q850.NORMAL
    return reason.cause if reason.protocol == "Q.850" else q850.TEMPORARY_FAILURE
