"""Subscriber location reports: the GMLC's record of each CS emergency call, and its number."""

from soslab.core.base.bounded_map import Recent
from soslab.core.base.topology import NODE_NUMBERS, node_with_number
from soslab.core.network.continuity import Entry
from soslab.core.network.psaps import national
from soslab.core.signalling import ops, service_urns
from soslab.core.signalling.slr import call_key, device_key, extension_of, is_caller, report_of
from soslab.pb import map_pb2 as mp
from soslab.pb.identity_pb2 import Identity
from soslab.pb.records_pb2 import CsCallReport, Pointer
from soslab.procedures.anchoring_policy import wants_anchoring
from soslab.procedures.pending_setups import Setups
from soslab.procedures.positioning import patience
from soslab.runtime.base.context import Signal
from soslab.runtime.base.errors import StoreDown
from soslab.runtime.function import Part
from soslab.runtime.node import Node
from soslab.runtime.state.leases import Leases
from soslab.runtime.state.records import Table
from soslab.runtime.transport.dispatch import handles


class Reports(Part):
    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self._calls = Table(node, "call", CsCallReport)
        self._esrks = Leases(node, "esrk")
        self._imrns = Leases(node, "imrn")
        # Who last had each IMRN, since a set-up may be sent again to another replica.
        self._used = Table(node, "used", Pointer)
        self._originations: Setups[mp.SlrRes] = Setups()
        # A report that is overtaken by its call's release must leave nothing behind.
        self._released: Recent[str, bool] = Recent(10_000)

    async def resume(self) -> None:
        await self._esrks.resume()

    async def of_device(self, identity: Identity) -> CsCallReport | None:
        return await self._calls.get(device_key(identity))

    async def with_number(self, number: str, caller: Identity) -> CsCallReport | None:
        """The call that holds an ESRK or an IMRN. An IMRN is free again once it is used."""
        return await self._holder(number, caller, self.config.continuity.is_imrn(number))

    async def with_esrk(self, key: str) -> CsCallReport | None:
        """The lease decides and not the pool, which may have changed during the call."""
        return await self._holder(key, Identity(), imrn=False)

    async def _holder(self, number: str, caller: Identity, imrn: bool) -> CsCallReport | None:
        leases = self._imrns if imrn else self._esrks
        try:
            holder = await leases.holder_of(national(number))
        except StoreDown:
            return None
        if imrn and not holder and (used := await self._used.get(national(number))):
            holder = used.target
        report = await self._calls.get(holder.partition("/")[0]) if holder else None
        if report is None or call_key(report) != holder or not is_caller(report, caller):
            return None
        if imrn:
            await self._used.put(
                national(number), Pointer(target=holder), self.settings.timers.imrn
            )
            leases.release(holder)
        return report

    async def position(self, msc_number: str, identity: Identity, quick: bool) -> mp.PslRes:
        """PSL. An MSC that is not one of the lab's is never contacted."""
        msc = node_with_number(msc_number)
        query = mp.PslArg(
            mlc_number=NODE_NUMBERS[self.node.name],
            imsi=identity.imsi,
            msisdn=identity.msisdn,
            imei=identity.imei,
            low_delay=quick,
        )
        answer = (
            await self.node.ask(msc, ops.PSL, query, patience(self.node, quick, 1)) if msc else None
        )
        return answer or mp.PslRes(error=mp.MAP_ERROR_SYSTEM_FAILURE)

    @handles(ops.SLR)
    async def report(self, slr: mp.SlrArg) -> mp.SlrRes:
        report = report_of(slr)
        if not slr.lcs_event or not device_key(report.identity):
            return mp.SlrRes(error=mp.MAP_ERROR_DATA_MISSING)
        holder = call_key(report)
        if slr.lcs_event == mp.LCS_EVENT_EMERGENCY_CALL_RELEASE:
            if slr.call_reference:
                self._released[holder] = True
            await self._release(report)
            return mp.SlrRes()
        if slr.lcs_event == mp.LCS_EVENT_EMERGENCY_CALL_HANDOVER:
            result = await self._serving_node(report)
        elif slr.lcs_event == mp.LCS_EVENT_EMERGENCY_CALL_ORIGINATION:
            # Without a call reference, two calls from one handset look like a repeat.
            key = holder if slr.call_reference else object()
            result = await self._originations.run(
                key, Signal(), lambda: self._originate(slr, report)
            )
        else:
            return mp.SlrRes()
        if holder in self._released:
            await self._release(report)
        return result

    async def _serving_node(self, report: CsCallReport) -> mp.SlrRes:
        """After SRVCC, and again now and then to show that the call lives."""

        def serve(known: CsCallReport) -> str:
            if known.call_reference != report.call_reference or not known.ByteSize():
                known.CopyFrom(report)
            known.msc_number, known.cell = report.msc_number, report.cell
            return known.na_esrk

        if await self._calls.change(device_key(report.identity), serve):
            self._esrks.renew(call_key(report), self.settings.timers.session)
        return mp.SlrRes()

    async def _originate(self, slr: mp.SlrArg, report: CsCallReport) -> mp.SlrRes:
        """TR 23.826 6.2.4.4, step 3; 6.2.4.2, step 5; else the plain call of TS 23.271 9.1.5."""
        vdn = await self._anchored_call(report)
        if not vdn and report.transfer and self._looks_for_records:
            self.node.note("transfer refused: no call record was found")
            return mp.SlrRes(error=mp.MAP_ERROR_UNIDENTIFIED_SUBSCRIBER)
        if not vdn and not report.HasField("location"):
            await self._locate(report)
        try:
            report.na_esrk = vdn or await self._imrn(slr, report) or await self._esrk(report)
            await self._calls.put(device_key(report.identity), report, promise=not vdn)
        except StoreDown as error:
            self.node.lose("no_key", f"no key and no record: {error}")
            self._free_numbers(report)
            report.na_esrk = ""
        if report.na_esrk:
            return mp.SlrRes(na_esrk=report.na_esrk)
        return mp.SlrRes(na_esrd=self.config.psaps.esrn(self._psap(report)))

    @property
    def _looks_for_records(self) -> bool:
        return bool(self.config.continuity.vdn_for_lrf)

    async def _anchored_call(self, report: CsCallReport) -> str:
        if not self._looks_for_records:
            return ""
        if self.node.name != "gmlc":
            self.node.note("no call record: the LRF belongs to another operator")
            return ""
        found = await self.node.ask("lrf", ops.FIND_CALL, report.identity)
        if found is not None and found.vdn:
            self.node.note("a domain transfer: the LRF has this device's call")
        return found.vdn if found else ""

    async def _locate(self, report: CsCallReport) -> None:
        measured = None
        if self.settings.policy.interim_location:
            measured = await self.position(report.msc_number, report.identity, quick=True)
        if measured is not None and measured.HasField("location_estimate"):
            report.location.CopyFrom(measured.location_estimate)
        elif cell := self.config.cell_location(report.cell):
            report.location.CopyFrom(cell)

    async def _imrn(self, slr: mp.SlrArg, report: CsCallReport) -> str:
        rules = self.config.continuity
        offered = rules.entry is Entry.NUMBER_FROM_GMLC and rules.anchors_cs_calls
        if not offered or self.node.name != "gmlc":
            return ""
        if not await wants_anchoring(
            self.node, report.identity.msisdn, indicated=bool(extension_of(slr).vcc)
        ):
            return ""
        settings = self.settings
        imrn = await self._imrns.lease(call_key(report), settings.pools.imrn, settings.timers.imrn)
        if not imrn:
            self.node.lose("unanchored", "unanchored: the IMRN pool is empty")
        return imrn

    async def _esrk(self, report: CsCallReport) -> str:
        psap = self._psap(report, explain=True)
        pool = self.config.psaps.keys(psap, "esrk")
        esrk = await self._esrks.lease(call_key(report), pool, self.settings.timers.session)
        if not esrk:
            self.node.lose("no_key", f"no key: the ESRK pool of {psap} is empty")
        return esrk

    def _psap(self, report: CsCallReport, explain: bool = False) -> str:
        point = self.config.point_of(report.location if report.HasField("location") else None)
        route = self.config.route(point, report.service_urn or service_urns.SOS)
        if explain and route.located:
            self.node.note(f"PSAP {route.psap}: {route.reason}")
        elif explain:
            self.node.lose("default_psap", f"default PSAP: {route.reason}")
        return route.psap

    async def _release(self, report: CsCallReport) -> None:
        def forget(known: CsCallReport) -> bool:
            """True if the call is known to hold no number."""
            if not known.ByteSize() or known.call_reference != report.call_reference:
                return False
            keyless = not known.na_esrk
            known.Clear()
            return keyless

        if not await self._calls.change(device_key(report.identity), forget):
            self._free_numbers(report)

    def _free_numbers(self, report: CsCallReport) -> None:
        self._esrks.release(call_key(report))
        if self.config.continuity.anchors_cs_calls:
            self._imrns.release(call_key(report))
