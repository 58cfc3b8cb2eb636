"""SETUP and EMERGENCY SETUP from a handset."""

from soslab.core.base.topology import sibling
from soslab.core.network.continuity import Entry
from soslab.core.signalling import ops, q850, service_urns, sip
from soslab.core.signalling.identities import non_dialable
from soslab.nf.msc.calls import Calls
from soslab.nf.msc.outgoing import Cleared, Network, Outgoing
from soslab.nf.msc.ssf import Ssf
from soslab.nf.msc.vlr import Vlr
from soslab.pb import map_pb2 as mp
from soslab.pb.cap_pb2 import InitialDpArg
from soslab.pb.cc_pb2 import CcProgress, CcSetup
from soslab.pb.identity_pb2 import Identity
from soslab.pb.records_pb2 import MscCall, Visitor
from soslab.procedures import charging
from soslab.runtime.base.context import Signal, Stream
from soslab.runtime.base.errors import BadRequest
from soslab.runtime.function import Part
from soslab.runtime.transport.dispatch import handles

# What IMS gives when it has failed, as opposed to having refused.
_IMS_FAILED = (q850.TEMPORARY_FAILURE, q850.TIMER_EXPIRED, q850.UNALLOCATED)


class Originating(Part):
    def __init__(self, calls: Calls, vlr: Vlr, network: Network) -> None:
        super().__init__(calls.node)
        self._calls = calls
        self._vlr = vlr
        self._network = network
        self._ssf = Ssf(calls.node)

    @handles(ops.EMERGENCY_SETUP)
    async def emergency_setup(self, setup: CcSetup, stream: Stream[CcProgress]) -> CcProgress:
        setup.called_party_number = ""
        return await self._once(setup, stream, service_urns.service_of(setup.service_category))

    @handles(ops.SETUP)
    async def setup(self, setup: CcSetup, stream: Stream[CcProgress]) -> CcProgress:
        number = setup.called_party_number
        if service := self.config.emergency_numbers.get(number, ""):
            self.node.note(f"{number} is an emergency number")
            setup.called_party_number, setup.service_category = (
                "",
                service_urns.category_of(service),
            )
        elif self.config.continuity.msc_recognises(number):
            self.node.note(f"{number} leads to the emergency anchor: emergency procedures apply")
            service = service_urns.SOS
        return await self._once(setup, stream, service)

    async def _once(self, setup: CcSetup, stream: Stream[CcProgress], service: str) -> CcProgress:
        if not setup.call_reference or not setup.imei:
            raise BadRequest("a set-up needs a call reference and an IMEI")
        result: CcProgress = await self._calls.setups.run(
            setup.call_reference, stream.cancelled, lambda: self._connect(setup, stream, service)
        )
        return result

    async def _connect(
        self, setup: CcSetup, stream: Stream[CcProgress], service: str
    ) -> CcProgress:
        await self.node.takes("cs_setup")
        visitor = await self._vlr.visitor(setup.imsi)
        identity = visitor.identity if visitor else Identity(imei=setup.imei)
        identity.msisdn = identity.msisdn or non_dialable(setup.imei)
        if refusal := self._refusal(setup, visitor):
            self.node.note(f"refused: {refusal}")
            return _cleared(Cleared(q850.REJECTED, refusal))

        alerting = Signal()
        alerting.on(lambda: stream.send(CcProgress(type=CcProgress.TYPE_ALERTING)))
        reference, call = setup.call_reference, MscCall(identity=identity, cell=setup.cell)
        out = Outgoing(
            reference, call, stream.cancelled, alerting.fire, setup.text_telephony, service
        )
        stream.send(
            CcProgress(
                type=CcProgress.TYPE_CALL_PROCEEDING,
                bearer=out.bearer,
                priority_granted=bool(service),
            )
        )
        cleared = await self._route(setup, out, visitor)
        if cleared is None:
            await self._calls.answered(reference, call)
        else:
            self._calls.report_release(reference, call)
        if stream.cancelled.fired:
            if cleared is None and (ended := await self._calls.end(reference)):
                await self._calls.release_network(ended, sip.UNHEARD)
            return CcProgress(cause=q850.NORMAL)
        if cleared:
            return _cleared(cleared)
        return CcProgress(type=CcProgress.TYPE_CONNECT, connected_number=out.connected_number)

    def _refusal(self, setup: CcSetup, visitor: Visitor | None) -> str:
        number, rules = setup.called_party_number, self.config.continuity
        if visitor is None and number:
            return "only an attached subscriber may send an ordinary SETUP"
        if visitor is None and not self.settings.policy.calls_without_sim:
            return "emergency calls without a usable SIM are not allowed"
        if rules.leads_to_anchor(number) and not rules.is_diallable(number):
            return "this number cannot be dialled"
        return ""

    async def _route(
        self, setup: CcSetup, out: Outgoing, visitor: Visitor | None
    ) -> Cleared | None:
        rules, number = self.config.continuity, setup.called_party_number
        if not out.service:
            if rules.is_diallable(number):
                return await self._network.to_anchor(out, number)
            return await self._ordinary(setup, out, visitor or Visitor())

        # A number that the GMLC resolves is a transfer for certain. Others lead to the anchor.
        by_vdn = bool(number and rules.vdn_for_lrf)
        transfer = by_vdn or setup.vcc == mp.VCC_INDICATION_DOMAIN_TRANSFER
        result = await self._report(setup, out, transfer)
        if number and not by_vdn:
            out.esrk = result.na_esrk
            if not out.esrk and not rules.msc_speaks_sip:
                self.node.lose("no_location", "the GMLC gave no key by which to find this call")
            return await self._network.to_anchor(out, number)
        if rules.leads_to_anchor(result.na_esrk):
            cleared = await self._network.to_anchor(out, result.na_esrk)
        elif rules.msc_sends_all_to_ims and visitor is not None and self.node.name == "msc":
            out.esrk = result.na_esrk
            cleared = await self._into_ims(out, visitor, transfer)
        elif transfer and result.error:
            return Cleared(q850.TEMPORARY_FAILURE, f"the SLR failed with MAP error {result.error}")
        elif transfer:
            return Cleared(q850.TEMPORARY_FAILURE, "the SLR gave no way to the anchor")
        else:
            return await self._to_psap(out, result)
        if cleared is None or transfer or out.cancelled.fired:
            return cleared
        # Where transfers are dialled, a new call can get the VDN from a failed attempt's record.
        mistaken = not rules.transfers_look_new and result.na_esrk == rules.vdn_for_lrf != ""
        if cleared.cause not in _IMS_FAILED and not mistaken:
            return cleared
        self.node.lose("unanchored", f"straight to the PSAP: IMS gave {cleared.why}")
        return await self._to_psap(out, result)

    async def _ordinary(self, setup: CcSetup, out: Outgoing, visitor: Visitor) -> Cleared | None:
        """TS 23.206 6.2.2.2, steps 2 to 5. BAOC comes before CAMEL, and BOIC after (6.5.2.6)."""
        numbering = self.config.numbering
        number, out.clir = numbering.in_full(setup.called_party_number), setup.clir
        if numbering.is_internal(number) or self.config.continuity.leads_to_anchor(number):
            return self._refuse("this number cannot be dialled")
        if visitor.call_barring == "outgoing":
            return self._refuse("outgoing calls are barred")
        trigger = InitialDpArg(
            event_type_bcsm=InitialDpArg.EVENT_COLLECTED_INFO,
            called_party_number=setup.called_party_number,
            calling_party_number=visitor.identity.msisdn,
            imsi=setup.imsi,
            call_reference_number=out.reference,
            location_information=setup.cell,
        )
        abroad = numbering.is_international(number)
        if connect := await self._ssf.trigger(visitor.o_csi, trigger):
            # The new number is one of the home network's, and a roamer's home is abroad.
            caller = self.config.subscribers.by_imsi(setup.imsi)
            number, abroad = connect.destination_routing_address, bool(caller and caller.roaming)
        cleared: Cleared | None
        if abroad and visitor.call_barring == "international":
            cleared = self._refuse(f"international calls are barred, and {number} is one")
        elif self.config.psaps.by_number(number):
            cleared = self._refuse("this number cannot be dialled")
        else:
            cleared = await self._network.to_number(out, number)
        if connect and cleared:
            self._ssf.not_routed(visitor.o_csi, trigger)
        elif not connect and not cleared:
            _charge(out, number)
        return cleared

    def _refuse(self, why: str) -> Cleared:
        self.node.note(f"refused: {why}")
        return Cleared(q850.REJECTED, why)

    async def _report(self, setup: CcSetup, out: Outgoing, transfer: bool) -> mp.SlrRes:
        """The emergency procedures of TS 23.271 9.1.5: an interim location, then the SLR."""
        rules = self.config.continuity
        slr = self._calls.slr(mp.LCS_EVENT_EMERGENCY_CALL_ORIGINATION, out.reference, out.call)
        if self.settings.policy.interim_location and not rules.msc_skips_position:
            measured = await self._vlr.position(setup.imei, quick=True)
            if measured.HasField("location_estimate"):
                out.location = measured.location_estimate
                slr.location_estimate.CopyFrom(out.location)
        to_anchor = rules.slr_to_anchor and self.node.name == "msc"
        target = self.settings.transfers.cs_anchor if to_anchor else sibling(self.node.name, "gmlc")
        vcc = mp.VCC_INDICATION_DOMAIN_TRANSFER if transfer else setup.vcc
        for holder in (slr.extension_container, slr)[: 1 + (target in self.settings.peers)]:
            if setup.service_category or vcc:
                holder.service_category, holder.vcc = setup.service_category, vcc
        out.call.reported_to = target
        result = await self.node.ask(target, ops.SLR, slr, self.settings.timers.lrf)
        return result or mp.SlrRes(error=mp.MAP_ERROR_SYSTEM_FAILURE)

    async def _into_ims(self, out: Outgoing, visitor: Visitor, transfer: bool) -> Cleared | None:
        """TR 23.826 6.4.3.3, step 5; or for alternative 1, 6.1.4.1.2.4, step 6."""
        if self.config.continuity.entry is Entry.MSC_INVITE:
            return await self._network.to_ecscf(out, visitor.vcc, transfer)
        return await self._network.to_anchor(
            out, self.settings.transfers.stn, out.service, transfer
        )

    async def _to_psap(self, out: Outgoing, result: mp.SlrRes) -> Cleared | None:
        psaps = self.config.psaps
        psap = psaps.by_number(result.na_esrk or result.na_esrd)
        out.esrk = result.na_esrk if psap else ""
        if psap is None:
            self.node.lose("default_psap", "default PSAP: the SLR gave no number to route on")
        if not (cleared := await self._network.to_psaps(out, psap or psaps.default)):
            _charge(out, out.service)
        return cleared


def _charge(out: Outgoing, called: str) -> None:
    out.call.charging.CopyFrom(charging.in_cs(called, out.reference, out.call.cell))


def _cleared(cleared: Cleared) -> CcProgress:
    return CcProgress(
        type=CcProgress.TYPE_RELEASE_COMPLETE, cause=cleared.cause, diagnostic=cleared.why
    )
