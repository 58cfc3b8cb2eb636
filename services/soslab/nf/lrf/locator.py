"""Finds where a caller is, from whichever server knows their access (TS 23.167 7.6.1)."""

from soslab.core.geography.distance import distance_m
from soslab.core.network.wlan_and_lines import is_cellular
from soslab.core.signalling import ops
from soslab.pb import ml_pb2 as ml
from soslab.pb.identity_pb2 import DOMAIN_CS, Identity
from soslab.pb.location_pb2 import Location
from soslab.procedures.positioning import patience
from soslab.runtime.function import Part


class Locator(Part):
    async def current(
        self, identity: Identity, access: ml.Access, initial: bool = False
    ) -> ml.LocateResponse:
        cellular = access.domain == DOMAIN_CS or is_cellular(access.network_info)
        server = "gmlc" if cellular else "lis"
        request = ml.LocateRequest(
            identity=identity,
            access=access,
            may_ask_hlr=self.config.continuity.asks_hlr,
            initial=initial,
        )
        timeout = patience(self.node, initial, 2)
        found = await self.node.ask(server, ops.LOCATE, request, timeout)
        found = found or ml.LocateResponse(
            failure=f"the {server.upper()} did not answer", outage=True
        )
        if found.failure and access.domain != DOMAIN_CS and access.location_reference:
            # A bearer with a control channel can be located over either (TR 23.826 6.1.4.1.2.1).
            in_cs = ml.Access(domain=DOMAIN_CS, location_reference=access.location_reference)
            return await self.current(identity, in_cs, initial)
        return found

    async def initial(self, request: ml.RetrieveLocationRequest) -> ml.LocateResponse:
        """The location to route on. It is absent only if nothing at all is known."""
        given = self._usable(request.location) if request.HasField("location") else None
        if given is not None and not self.settings.policy.validate_location:
            self.node.note("location taken from the INVITE")
            return ml.LocateResponse(location=given)
        found = await self._from_network(request)
        if given is not None and self._agrees(given, found):
            found.location.CopyFrom(given)
        return found

    def _usable(self, location: Location) -> Location | None:
        point = self.config.point_of(location)
        if point is None:
            self.node.note("the location in the INVITE cannot be placed on the map")
            return None
        usable = Location()
        usable.CopyFrom(location)
        usable.point.CopyFrom(point)
        return usable

    async def _from_network(self, request: ml.RetrieveLocationRequest) -> ml.LocateResponse:
        access = request.access
        by_cell = not self.settings.policy.interim_location and not access.location_reference
        if by_cell and (cell := self.config.cell_location(access.network_info)):
            self.node.note("location taken from the cell")
            return ml.LocateResponse(location=cell)
        found = await self.current(request.identity, access, initial=True)
        if found.outage and self.config.continuity.is_imrn(access.location_reference):
            self.node.lose("no_location", "the IMRN will not lead to the GMLC's record again")
        if not found.HasField("location"):
            info = found.network_info or access.network_info
            if cell := self.config.cell_location(info):
                self.node.lose("coarse_location", f"location from the cell: {found.failure}")
                found.location.CopyFrom(cell)
        return found

    def _agrees(self, given: Location, found: ml.LocateResponse) -> bool:
        if not found.HasField("location"):
            self.node.note(f"the handset's location could not be checked: {found.failure}")
            return True
        claimed, measured = given.point, found.location.point
        away = distance_m(claimed.lat, claimed.lon, measured.lat, measured.lon)
        agrees = away <= measured.radius_m + self.settings.policy.validation_m
        verdict = "validated" if agrees else "overridden"
        self.node.note(f"the handset's location is {verdict}: {away:.0f} m from the network's")
        return agrees
