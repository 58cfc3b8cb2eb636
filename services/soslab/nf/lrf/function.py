"""The LRF, and its SIP face as an emergency call server (TS 23.167 annex D)."""

from soslab.core.base.bounded_map import Recent
from soslab.core.base.topology import parameter_of, uri_of
from soslab.core.network.access_info import access_of, leave_the_network, retrieval_for, take_answer
from soslab.core.network.continuity import STAYED, TRANSFER
from soslab.core.signalling import ops, sip
from soslab.core.signalling.identities import new_id
from soslab.nf.lrf.calls import Calls
from soslab.pb import ml_pb2 as ml
from soslab.pb.sip_pb2 import Contact, Redirect, SipRequest, SipResponse
from soslab.procedures.sip import Invite, SipFunction
from soslab.runtime.node import Node


class Lrf(SipFunction):
    MAPS = ("cells", "areas")

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self._calls = Calls(node)
        self._redirected: Recent[str, bool] = Recent(10_000)
        node.dispatcher.add(self._calls)

    async def start(self) -> None:
        await self._calls.resume()
        await self._calls.web.server.open()

    async def stop(self) -> None:
        self._calls.web.server.close()

    async def on_invite(self, invite: Invite) -> SipResponse:
        request = invite.request
        own = self.pop_route(request)
        private = parameter_of(own, "private") is not None
        found = await self._calls.retrieve(retrieval_for(request, private))
        location = found.location if found.HasField("location") else None
        if parameter_of(own, "redirect") is not None:
            self._redirected[request.call_id] = True
            contacts = [Redirect(uri=u, esqk=found.esqk, pidf_lo=location) for u in found.psap_uris]
            return sip.respond(request, 300, redirects=contacts)

        invite.progress(sip.respond(request, 100))
        take_answer(request, found)
        self.record_route(request, "private" if private else "")
        leave_the_network(request, private)
        response = await self.offer_to_psaps(invite, found.psap_uris)
        if not sip.ok(response):
            await self._calls.release(ml.MlRelease(session_id=request.call_id))
        return response

    async def on_failure_ack(self, request: SipRequest) -> None:
        """The E-CSCF has sent the call on (D.1, step 4), so there is a dialog to ask about."""
        if self._redirected.pop(request.call_id):
            self.node.spawn(self._subscribe(request.call_id))

    async def _subscribe(self, call_id: str) -> None:
        """D.1, step 6."""
        us, ecscf = uri_of(self.node.name), uri_of("ecscf")
        subscribe = SipRequest(
            request_uri=ecscf,
            call_id=new_id(),
            cseq=1,
            from_uri=us,
            from_tag=new_id()[:8],
            to_uri=ecscf,
            contact=Contact(uri=us),
            event=f"dialog;call-id={call_id}",
            expires=int(self.settings.timers.session),
        )
        await self.sip.request(ops.SUBSCRIBE, subscribe)

    async def on_notify(self, request: SipRequest) -> SipResponse:
        """D.1, steps 11 and 12."""
        call_id = request.event.partition("call-id=")[2]
        if request.state == "terminated":
            await self._calls.release(ml.MlRelease(session_id=call_id))
        return sip.respond(request, 200)

    async def on_reinvite(self, invite: Invite) -> SipResponse:
        moved = await self._on_the_way(invite.request)
        return await self._on_the_way_back(moved, await self.forward(invite))

    async def on_update(self, request: SipRequest) -> SipResponse:
        moved = await self._on_the_way(request)
        return await self._on_the_way_back(moved, await self.sip.request(ops.UPDATE, request))

    async def _on_the_way(self, request: SipRequest) -> bool:
        moved = TRANSFER in request.feature_caps
        access = access_of(request) if moved else None
        await self._calls.update(ml.LocationUpdate(session_id=request.call_id, access=access))
        moved &= STAYED not in request.feature_caps
        leave_the_network(request, parameter_of(self.pop_route(request), "private") is not None)
        return moved

    async def _on_the_way_back(self, moved: bool, response: SipResponse) -> SipResponse:
        if moved and not sip.ok(response):
            await self._calls.update(ml.LocationUpdate(session_id=response.call_id, revert=True))
        return response

    async def on_bye(self, request: SipRequest) -> SipResponse:
        """D.2, step 8."""
        await self._calls.release(ml.MlRelease(session_id=request.call_id))
        return await super().on_bye(request)
