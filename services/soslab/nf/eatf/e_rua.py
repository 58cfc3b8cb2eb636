"""The E-RUA of TR 23.826 6.1: joins a CS bearer to the control channel of the same call.

Both INVITEs are open transactions, so they meet in one process. Nothing but the caller's number
ties them together, so whichever replica gets one passes it to the replica that this number picks.
"""

import asyncio
from dataclasses import dataclass, field
from typing import Any

from soslab.core.network import continuity
from soslab.core.network.access_info import identity_of
from soslab.core.network.psaps import national, routable
from soslab.core.network.wlan_and_lines import is_cellular
from soslab.core.signalling import carried, ops, sdp, service_urns, sip
from soslab.core.signalling.identities import number_of
from soslab.nf.eatf.anchoring import Anchoring
from soslab.pb import map_pb2 as mp
from soslab.pb.records_pb2 import AnchoredLeg
from soslab.pb.sip_pb2 import SipResponse
from soslab.procedures.anchor import legs
from soslab.procedures.anchor.sessions import Ref
from soslab.procedures.pending_setups import either
from soslab.procedures.sip import Invite, SipFunction
from soslab.runtime.base.context import AFFINITY, Signal
from soslab.runtime.base.errors import StoreDown
from soslab.runtime.function import Part
from soslab.runtime.state.leases import Leases
from soslab.runtime.transport.dispatch import handles


@dataclass
class Control:
    """What the control channel said. Over USSD there is no INVITE to answer."""

    service: str
    invite: Invite | None = None
    outcome: asyncio.Future[SipResponse] = field(default_factory=asyncio.Future)


@dataclass
class Meeting:
    control: asyncio.Future[Control] = field(default_factory=asyncio.Future)
    bearer: asyncio.Future[None] = field(default_factory=asyncio.Future)


class ERua(Part):
    def __init__(self, anchoring: Anchoring, function: SipFunction) -> None:
        super().__init__(anchoring.node)
        self._anchoring = anchoring
        self._function = function
        self._meetings: dict[str, Meeting] = {}
        self._numbers = Leases(self.node, "dn")

    def _meets_elsewhere(self, owner: str) -> bool:
        """If so, what this task sends to our own name goes to the owner's replica."""
        rules = self.config.continuity
        joins = rules.gm or rules.control_channel != "none"
        if not (joins and owner and len(self.node.peer(self.node.name).replicas) > 1):
            return False
        AFFINITY.set((self.node.name, owner))
        return True

    async def at_meeting_place(self, invite: Invite) -> SipResponse | None:
        """None if the INVITE is to be served here."""
        request = invite.request
        control = request.sdp.connection_address == sdp.CS_BEARER
        if sip.last_hop(request) == "eatf" or not (control or number_of(request.request_uri)):
            return None
        if not self._meets_elsewhere(self._anchoring.owner_of(invite)):
            return None
        invite.progress(sip.respond(request, 100))
        return await self._function.forward(invite, self.node.name)

    @handles(ops.MAP_USSD)
    async def ussd(self, request: mp.UssdArg) -> mp.UssdRes:
        """Options 3 and 4 of 6.1.1.6.1.2, and steps 2 and 3 of 6.1.4.1.2.3."""
        rules, text = self.config.continuity, request.ussd_string
        if not rules.dn_option:
            return mp.UssdRes(error=mp.MAP_ERROR_FACILITY_NOT_SUPPORTED)
        if text == continuity.USSD_ASK_VISITED:
            return mp.UssdRes(ussd_string=self.settings.transfers.stn)
        category = text.removeprefix(continuity.USSD_CALL).removesuffix("#")
        owner = rules.owner("", request.msisdn)
        if not (owner and category.isascii() and category.isdecimal() and len(category) <= 3):
            return mp.UssdRes(error=mp.MAP_ERROR_UNEXPECTED_DATA_VALUE)
        if request.origination_reference and self._meets_elsewhere(owner):
            # With no MSC named in it, the next replica knows that it has been passed on.
            request.origination_reference = ""
            return await self.node.call(self.node.name, ops.MAP_USSD, request)
        number = await self._dynamic_number(owner) if rules.dn_option == 4 else ""
        self.node.spawn(self._await_bearer(owner, Control(service_urns.service_of(int(category)))))
        return mp.UssdRes(ussd_string=number)

    async def on_control(self, invite: Invite) -> SipResponse:
        """6.1.4.1.2.1, step 4; 6.1.4.3, step 4."""
        owner = self._anchoring.owner_of(invite)
        progress = sip.respond(invite.request, 183)
        if self.config.continuity.dn_option == 5 and owner:
            progress.feature_caps[continuity.STN] = await self._dynamic_number(owner)
        invite.progress(progress)
        control = Control(invite.request.request_uri, invite)
        if await self._await_bearer(owner, control, invite.cancelled):
            return await control.outcome
        return invite.refuse(487 if invite.cancelled.fired else 480, "the CS bearer never came")

    async def on_bearer(self, invite: Invite) -> SipResponse:
        """An INVITE to the E-RUA DN, from the MGCF or an enhanced MSC."""
        request, rules = invite.request, self.config.continuity
        owner, leg = self._anchoring.owner_of(invite), legs.new_leg(request)
        number = number_of(request.request_uri)
        if rules.is_imrn(number) and not await self._redeem(number, owner):
            return invite.refuse(404, "this DN is not leased to this caller")
        if continuity.TRANSFER in request.contact.features:
            return await self._anchoring.transfer(invite, leg)
        if service_urns.is_emergency_urn(request.to_uri):
            # 6.1.4.1.2.4 and 6.1.4.4: an EMERGENCY SETUP, which has no control channel.
            return await self._anchoring.transfer_or_start(invite, leg)
        transfer = isinstance(await self._anchoring.find(owner, identity_of(request)), Ref)
        if not transfer and rules.anchors_cs_calls and rules.control_channel == "none":
            return await self._anchoring.start(invite, leg)
        expects_control = rules.gm if transfer else rules.anchors_cs_calls
        if not expects_control:
            return await self._anchoring.transfer(invite, leg)
        control = await self._await_control(owner, invite.cancelled)
        if control is None:
            status = 487 if invite.cancelled.fired else 480
            return invite.refuse(status, "the control channel never came")
        return await self._joined(invite, leg, control, transfer)

    async def _joined(
        self, invite: Invite, leg: AnchoredLeg, control: Control, transfer: bool
    ) -> SipResponse:
        """6.1.4.1.2.1, step 12: media from the bearer, service and location from the control."""
        self.node.note("joined the CS bearer and its control channel")
        if control.invite is not None:
            said = control.invite.request
            control.invite.cancelled.on(invite.cancelled.fire)
            controlling = legs.new_leg(said)
            controlling.dialog.local_sdp.CopyFrom(sdp.control_offer("0.0.0.0"))
            leg.control.CopyFrom(controlling.dialog)
            # A caller who has left WLAN is no longer where its access point is.
            if not transfer or is_cellular(controlling.access.network_info):
                controlling.access.location_reference = leg.access.location_reference
                leg.access.CopyFrom(controlling.access)
            invite.request.contact.instance_id = said.contact.instance_id
            del invite.request.geolocation[:]
            carried.pass_request(said, invite.request)
        response = invite.refuse(500, "the E-RUA failed")
        try:
            if transfer:
                response = await self._anchoring.transfer(invite, leg)
            else:
                response = await self._anchoring.start(invite, leg, control.service)
            return response
        finally:
            if control.invite is not None:
                control.outcome.set_result(self._answer_control(control.invite, leg, response))

    def _answer_control(self, invite: Invite, leg: AnchoredLeg, bearer: SipResponse) -> SipResponse:
        if not sip.ok(bearer):
            return legs.relayed(invite.request, bearer)
        if bearer.contact.uri != leg.control.local_contact:
            return invite.refuse(480, "the call went on unanchored")
        return sip.accept(invite.request, leg.control, feature_caps=bearer.feature_caps)

    async def _await_bearer(self, owner: str, control: Control, left: Signal | None = None) -> bool:
        meeting = self._meetings.setdefault(owner, Meeting())
        if meeting.control.done():
            meeting = self._meetings[owner] = Meeting()
        meeting.control.set_result(control)
        return await self._meet(owner, meeting, meeting.bearer, left or Signal(), "CS bearer")

    async def _await_control(self, owner: str, left: Signal) -> Control | None:
        meeting = self._meetings.setdefault(owner, Meeting())
        if meeting.bearer.done():
            meeting = self._meetings[owner] = Meeting()
        meeting.bearer.set_result(None)
        met = await self._meet(owner, meeting, meeting.control, left, "control channel")
        return meeting.control.result() if met else None

    async def _meet(
        self, owner: str, meeting: Meeting, other: asyncio.Future[Any], left: Signal, name: str
    ) -> bool:
        limit = self.settings.timers.join
        met = await either(other, left, limit)
        if self._meetings.get(owner) is meeting:
            del self._meetings[owner]
        if not met:
            self._numbers.release(owner)
            self.node.note(f"gave up: no {name} came" + ("" if left.fired else f" in {limit:g} s"))
        return met

    async def _dynamic_number(self, owner: str) -> str:
        """Options 4 and 5. Without a free number, the fixed DN does as well."""
        settings = self.settings
        try:
            number = await self._numbers.lease(owner, settings.pools.imrn, settings.timers.imrn)
        except StoreDown:
            number = ""
        return routable(number) if number else settings.transfers.stn

    async def _redeem(self, number: str, owner: str) -> bool:
        try:
            leased = await self._numbers.holder_of(national(number)) == owner
        except StoreDown:
            leased = True
        self._numbers.release(owner)
        return leased
