"""Decides whether an access leg starts a call or continues one, and hands it to the anchor."""

import asyncio

from soslab.core.base.topology import route_to
from soslab.core.network import access_info, continuity
from soslab.core.signalling import service_urns, sip
from soslab.core.signalling.identities import device_of
from soslab.nf.eatf.drvcc import DualRadioNumbers
from soslab.pb.identity_pb2 import DOMAIN_CS, Identity
from soslab.pb.records_pb2 import AnchoredLeg, AnchoredSession
from soslab.pb.sip_pb2 import SipResponse
from soslab.procedures.anchor.anchor import Anchor
from soslab.procedures.anchor.sessions import Ref
from soslab.procedures.sip import Invite, SipFunction
from soslab.runtime.base import clock
from soslab.runtime.base.errors import StoreDown
from soslab.runtime.function import Part

_LOOK_AGAIN_S = 0.02


class Anchoring(Part):
    def __init__(self, function: SipFunction) -> None:
        super().__init__(function.node)
        self.anchor = Anchor(function.sip)
        self._function = function
        self._numbers = DualRadioNumbers(self.anchor.sessions)

    def owner_of(self, invite: Invite) -> str:
        request = invite.request
        number = access_info.identity_of(request).msisdn
        return self.config.continuity.owner(device_of(request.contact), number)

    async def find(self, owner: str, identity: Identity) -> Ref | str:
        """The one call that a new leg continues, or why there is none."""
        found = await self._match(owner, identity)
        return found if isinstance(found, str) else Ref(found.id, owner)

    async def _match(self, owner: str, identity: Identity) -> AnchoredSession | str:
        sessions = [
            session
            for session in await self.anchor.sessions.of_owner(owner)
            # A cloned IMEI must not lead to another subscriber's call.
            if not _differ(session.identity.msisdn, identity.msisdn)
        ]
        # A call that a failed replica had begun to anchor was anchored again by the next.
        if len({s.icid.removesuffix(sip.SECOND_TRY) or s.id for s in sessions}) == 1:
            return sessions[-1]
        return "several anchored calls match" if sessions else "no anchored call matches"

    async def _find_confirmed(self, owner: str, identity: Identity) -> Ref | str:
        """An answer with no ACK may never have reached the caller, who is then in another call.

        The ACK may also be on its way, and to another replica.
        """
        give_up = clock.monotonic() + self.settings.timers.helper
        while not isinstance(found := await self._match(owner, identity), str):
            if not found.awaits_ack:
                return Ref(found.id, owner)
            if clock.monotonic() > give_up:
                return "the caller has not acknowledged the anchored call"
            await asyncio.sleep(_LOOK_AGAIN_S)
        return found

    async def transfer(self, invite: Invite, leg: AnchoredLeg) -> SipResponse:
        """For an INVITE that can only be a transfer."""
        found = await self._find_confirmed(
            self.owner_of(invite), access_info.identity_of(invite.request)
        )
        if isinstance(found, Ref):
            return await self._move(invite, leg, found)
        self.node.note(f"transfer refused: {found}")
        return invite.refuse(480, found)

    async def transfer_by_number(
        self, invite: Invite, leg: AnchoredLeg, number: str
    ) -> SipResponse:
        """For an INVITE to an E-STN-DR. The number may have gone to another caller since."""
        found = await self._numbers.find(number)
        caller = access_info.identity_of(invite.request).msisdn
        if found is None or _differ(found[1].identity.msisdn, caller):
            self.node.note("transfer refused: no call of this caller has this E-STN-DR")
            return invite.refuse(480, "no call of this caller has this E-STN-DR")
        return await self._move(invite, leg, found[0])

    async def transfer_or_start(self, invite: Invite, leg: AnchoredLeg) -> SipResponse:
        """A caller has one emergency call at a time, so a second one continues the first."""
        found = await self.find(self.owner_of(invite), access_info.identity_of(invite.request))
        session = await self.anchor.sessions.get(found) if isinstance(found, Ref) else None
        if isinstance(found, Ref) and session is not None:
            repeated = session.access.dialog.call_id == leg.dialog.call_id
            if repeated or session.access.domain != leg.domain:
                return await self._move(invite, leg, found)
        return await self.start(invite, leg)

    async def _move(self, invite: Invite, leg: AnchoredLeg, ref: Ref) -> SipResponse:
        rules = self.config.continuity
        if leg.domain != DOMAIN_CS and rules.to_ims is None:
            self.node.note("transfer refused: calls may not move from CS to IMS")
            return invite.refuse(403, "calls may not move from CS to IMS")
        self.node.note(f"a transfer: matched the call of {ref.owner}")
        return await self.anchor.transfer(invite, leg, ref, rules.in_response)

    async def start(self, invite: Invite, leg: AnchoredLeg, service: str = "") -> SipResponse:
        """Anchors a new call, or lets it pass unanchored. Either way it goes to the E-CSCF."""
        request, rules = invite.request, self.config.continuity
        uris = (service, request.request_uri, request.to_uri, service_urns.SOS)
        request.request_uri = next(filter(service_urns.is_emergency_urn, uris))
        request.route[:] = [route_to("ecscf")]
        access_info.describe(request, leg.access)
        owner, identity = self.owner_of(invite), access_info.identity_of(request)
        if not (why_not := self._why_not(leg, owner, identity)):
            onward = sip.copy_of(request)
            onward.to_uri = onward.request_uri
            if rules.vdn_for_lrf:
                onward.feature_caps[continuity.VDN] = rules.vdn_for_lrf
            numbered = self._numbers.applies_to(leg)
            try:
                told = (
                    await self._numbers.allocate(owner, onward.icid)
                    if numbered
                    else rules.in_response
                )
                return await self.anchor.anchor(invite, leg, owner, identity, onward, told)
            except StoreDown as error:
                if numbered:
                    self._numbers.free(owner, onward.icid)
                self.node.lose("unanchored", f"unanchored: {error}")
        else:
            self.node.note(f"not anchored: {why_not}")
        invite.progress(sip.respond(request, 100))
        return await self._function.forward(invite)

    def _why_not(self, leg: AnchoredLeg, owner: str, identity: Identity) -> str:
        rules = self.config.continuity
        if not owner:
            return "nothing in the INVITE could match a transfer to it"
        if leg.domain == DOMAIN_CS and not rules.anchors_cs_calls:
            return "calls that start in CS are not anchored"
        if not rules.anchors_unauthorised and not identity.msisdn.startswith("+"):
            return "this architecture is for authorised callers only"
        return ""


def _differ(one: str, other: str) -> bool:
    """Only real numbers tell subscribers apart. A non-dialable one just repeats the IMEI."""
    return one.startswith("+") and other.startswith("+") and one != other
