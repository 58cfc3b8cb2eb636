"""The domain transfer function (5.3.1.2.1): it anchors ordinary calls, and moves them."""

import asyncio

from soslab.core.network import continuity
from soslab.core.network.dial_plan import ANCHORED
from soslab.core.network.subscribers import Subscriber
from soslab.core.signalling import sdp, sip
from soslab.core.signalling.identities import new_id, number_of, tel_uri
from soslab.nf.vcc import decisions
from soslab.nf.vcc.decisions import Where
from soslab.nf.vcc.dsf import Dsf
from soslab.pb.identity_pb2 import DOMAIN_CS, DOMAIN_UNSPECIFIED, Identity
from soslab.pb.ml_pb2 import Access
from soslab.pb.records_pb2 import AnchoredSession
from soslab.pb.sip_pb2 import SipRequest, SipResponse
from soslab.procedures.anchor import legs, state
from soslab.procedures.anchor.anchor import Anchor
from soslab.procedures.anchor.incoming import Incoming
from soslab.procedures.anchor.sessions import Ref
from soslab.procedures.sip import RINGING_S, Invite, SipFunction
from soslab.runtime.base import clock
from soslab.runtime.base.context import TRACE
from soslab.runtime.base.errors import StoreDown
from soslab.runtime.function import Part

_TOLD = {ANCHORED: ""}
_LOOK_AGAIN_S = 0.02


class Dtf(Part):
    def __init__(self, function: SipFunction, dsf: Dsf) -> None:
        super().__init__(function.node)
        self.anchor = Anchor(function.sip)
        self._function = function
        self._dsf = dsf
        self._incoming: dict[Ref, Incoming] = {}

    async def originate(self, invite: Invite, served: Subscriber) -> SipResponse:
        """6.2.2.2, steps 9 and 10; 6.2.3."""
        request = invite.request
        leg, number = legs.new_leg(request), number_of(request.request_uri)
        why_not = ""
        if number and not self.config.numbering.translated(number, served):
            why_not = f"the home network cannot translate {number}"
        elif leg.domain != DOMAIN_CS:
            why_not = self._why_not(request, served, continuity.VCC in request.contact.features)
        if why_not:
            self.node.note(f"not anchored: {why_not}")
            return await self._function.forward(invite)
        try:
            return await self.anchor.anchor(
                invite, leg, _owner(served), _identity(served), _onward(request), _TOLD
            )
        except StoreDown as error:
            self.node.lose("ordinary_unanchored", f"unanchored: {error}")
        return await self._function.forward(invite)

    async def terminate(self, invite: Invite, served: Subscriber) -> SipResponse:
        """6.3.3 and 6.3.4, steps 4 to 7."""
        request, calls = invite.request, await self._calls_of(served)
        in_a_call = next((c.access.domain for c in calls if c.access.domain), DOMAIN_UNSPECIFIED)
        factors, registration = await self._dsf.factors(served, request.sdp, in_a_call)
        domains, why = decisions.select(factors, self.settings.vcc)
        if not domains:
            self.node.note(f"no domain: {why}")
            return invite.refuse(480, why)
        incoming = None
        # A handset that is only in CS cannot say what it is.
        if why_not := self._why_not(request, served, not registration or registration.vcc_handset):
            self.node.note(f"not anchored: {why_not}")
        else:
            try:
                incoming = await self.anchor.receive(invite, _owner(served), _identity(served))
                self._incoming[incoming.ref] = incoming
            except StoreDown as error:
                self.node.lose("ordinary_unanchored", f"unanchored: {error}")
        response = invite.refuse(500, "the VCC application failed")
        try:
            for domain in domains:
                self.node.note(f"delivering in {_name(domain)}: {why}")
                network = "" if domain == DOMAIN_CS else factors.access_type
                access = Access(domain=domain, network_info=network)
                response = await self._deliver(invite, served, access, incoming)
                stopped = incoming.stopped if incoming else invite.cancelled
                again = decisions.tries_other(domain, response.status, self.settings.vcc)
                if not again or stopped.fired or response.retry_after:
                    break
                why = f"second attempt, as {_name(domain)} gave {sip.why(response)}"
        finally:
            if incoming is not None:
                del self._incoming[incoming.ref]
                if not sip.ok(response):
                    await self.anchor.sessions.take(incoming.ref)
        return response

    async def _deliver(
        self, invite: Invite, served: Subscriber, access: Access, incoming: Incoming | None
    ) -> SipResponse:
        patience, reference = self.settings.vcc.response, new_id()
        onward = _onward(invite.request) if incoming else sip.copy_of(invite.request)
        if access.domain == DOMAIN_CS:
            onward.request_uri = tel_uri(await self._dsf.csrn(served, reference))
        if incoming is None:
            response = await self._function.sip.invite_within(invite, onward, patience, RINGING_S)
        else:
            onward.feature_caps.update(_TOLD)
            response = await incoming.offer(onward, access, patience)
        if access.domain == DOMAIN_CS and not sip.ok(response):
            self._dsf.free_csrn(reference)
        return response

    async def transfer(self, invite: Invite, served: Subscriber) -> SipResponse:
        """6.4.2.1, steps 6 and 7; 6.4.2.2, steps 3 and 4; 6.5.3."""
        leg, owner = legs.new_leg(invite.request), _owner(served)
        give_up = clock.monotonic() + self.settings.timers.helper
        while True:
            calls = await self._calls_of(served)
            active = decisions.to_move(calls, leg.domain, self.settings.vcc)
            # An answer with no ACK may never have reached the user, who means another call.
            if isinstance(active, str) or not active.awaits_ack or len(calls) == 1:
                break
            if clock.monotonic() > give_up:
                active = "the user has not acknowledged the active call"
                break
            await asyncio.sleep(_LOOK_AGAIN_S)
        if isinstance(active, str):
            self.node.note(f"transfer refused: {active}")
            return invite.refuse(480, active)
        self.node.note(f"a transfer to {_name(leg.domain)}: matched the call of {owner}")
        response = await self.anchor.transfer(invite, leg, Ref(active.id, owner), _TOLD)
        if sip.ok(response):
            for other in calls:
                if other.id != active.id:
                    self.node.spawn(self._release(other, Ref(other.id, owner)))
        return response

    async def _release(self, session: AnchoredSession, ref: Ref) -> None:
        TRACE.set(session.trace)
        if ref in self._incoming:
            self.node.note("call released: it waits in the domain that the user has left")
            self._incoming[ref].stopped.fire()
        elif session.state != state.RINGING:
            why = "it is held in the domain that the user has left"
            await self.anchor.dialogs.release(ref, why, failure=False)

    async def _calls_of(self, served: Subscriber) -> list[AnchoredSession]:
        return [s for s in await self.anchor.sessions.of_owner(_owner(served)) if not s.forwarded]

    def _why_not(self, request: SipRequest, served: Subscriber, vcc_handset: bool) -> str:
        policy = self.settings.vcc
        if not policy.anchor_ims:
            return "the operator does not anchor IMS sessions"
        if not vcc_handset and not policy.anchor_other_handsets:
            return "the handset has no VCC"
        if not served.msisdn:
            return "a subscriber with no number cannot be known in CS"
        return "" if sdp.bearer_of(request.sdp) else "the session offers no speech"


def _onward(request: SipRequest) -> SipRequest:
    """The Contact of the next leg is the DTF's, so it says nothing of a handset."""
    onward = sip.copy_of(request)
    onward.ClearField("contact")
    return onward


def _owner(served: Subscriber) -> str:
    return served.msisdn.removeprefix("+")


def _identity(served: Subscriber) -> Identity:
    return Identity(imsi=served.imsi, msisdn=served.msisdn)


def _name(domain: Where) -> str:
    return "CS" if domain == DOMAIN_CS else "IMS"
