"""The E-SCC AS of TR 23.826 6.3, which the MSC takes for its GMLC."""

from soslab.core.network.access_info import identity_of
from soslab.core.network.psaps import national
from soslab.core.signalling import ops
from soslab.core.signalling.identities import instance_id
from soslab.core.signalling.slr import call_key, is_caller, report_of
from soslab.nf.eatf.anchoring import Anchoring
from soslab.pb import map_pb2 as mp
from soslab.pb.records_pb2 import CsCallReport
from soslab.pb.sip_pb2 import SipResponse
from soslab.procedures.anchor import legs
from soslab.procedures.anchor.sessions import Ref
from soslab.procedures.anchoring_policy import has_vcc
from soslab.procedures.sip import Invite
from soslab.runtime.base.errors import StoreDown
from soslab.runtime.function import Part
from soslab.runtime.state.leases import Leases
from soslab.runtime.state.records import Table
from soslab.runtime.transport.dispatch import handles


class Lg(Part):
    def __init__(self, anchoring: Anchoring) -> None:
        super().__init__(anchoring.node)
        self._anchoring = anchoring
        self._reports = Table(self.node, "report", CsCallReport)
        # By the IMRN that led to it, since a set-up may be sent again to another replica.
        self._used = Table(self.node, "used", CsCallReport)
        self._imrns = Leases(self.node, "imrn")

    @handles(ops.SLR)
    async def report(self, slr: mp.SlrArg) -> mp.SlrRes:
        """6.3.4.2, step 4; 6.3.4.3, step 3."""
        report = report_of(slr)
        if slr.lcs_event == mp.LCS_EVENT_EMERGENCY_CALL_RELEASE:
            await self._take(call_key(report))
        elif slr.lcs_event == mp.LCS_EVENT_EMERGENCY_CALL_ORIGINATION:
            if imrn := await self._claim(report):
                return mp.SlrRes(na_esrk=imrn)
            if report.transfer:
                self.node.note("transfer refused: it has no way to an anchored call")
                return mp.SlrRes(error=mp.MAP_ERROR_UNIDENTIFIED_SUBSCRIBER)
        answer = await self.node.ask("gmlc", ops.SLR, slr, self.settings.timers.lrf)
        return answer or mp.SlrRes(error=mp.MAP_ERROR_SYSTEM_FAILURE)

    async def _claim(self, report: CsCallReport) -> str:
        """An IMRN, if the call is to come here."""
        if not await self._is_ours(report):
            return ""
        settings = self.settings
        try:
            imrn = await self._imrns.lease(
                call_key(report), settings.pools.imrn, settings.timers.imrn
            )
            if imrn:
                await self._reports.put(
                    call_key(report), report, settings.timers.imrn, promise=True
                )
                return imrn
            why = "the IMRN pool is empty"
        except StoreDown as error:
            why = str(error)
        if not report.transfer:
            self.node.lose("unanchored", f"passed to the GMLC as a plain call: {why}")
        return ""

    async def _is_ours(self, report: CsCallReport) -> bool:
        rules, identity = self.config.continuity, report.identity
        found = await self._anchoring.find(rules.owner(identity.imei, identity.msisdn), identity)
        if isinstance(found, Ref):
            self.node.note("a domain transfer: this device has an anchored call")
            return True
        if report.transfer:
            return False
        if not rules.anchors_cs_calls:
            self.node.note("passed to the GMLC: no anchored call, and CS calls are not anchored")
            return False
        everyone = self.settings.transfers.anchor == "all"
        if everyone or not identity.imsi or await has_vcc(self.node, identity.msisdn):
            return True
        self.node.note("passed to the GMLC: the subscriber has no continuity")
        return False

    async def on_imrn(self, invite: Invite, imrn: str) -> SipResponse:
        """6.3.4.2, steps 6 and 7; 6.3.4.3, step 6. The SLR supplies what ISUP could not."""
        request = invite.request
        try:
            holder = await self._imrns.holder_of(national(imrn))
        except StoreDown as error:
            return invite.refuse(503, str(error))
        report = await (self._reports.get(holder) if holder else self._used.get(national(imrn)))
        if report is None or not is_caller(report, identity_of(request)):
            return invite.refuse(404, "this IMRN is not leased to this caller")
        if holder:
            await self._used.put(national(imrn), report, self.settings.timers.imrn)
            await self._take(holder)
        request.contact.instance_id = instance_id(report.identity.imei)
        request.p_access_network_info = f"{report.cell};network-provided"
        request.serving_node, request.to_uri = report.msc_number, report.service_urn
        del request.geolocation[:]
        if report.transfer:
            return await self._anchoring.transfer(invite, legs.new_leg(request))
        return await self._anchoring.transfer_or_start(invite, legs.new_leg(request))

    async def _take(self, holder: str) -> CsCallReport | None:
        self._imrns.release(holder)
        return await self._reports.take(holder)
