"""Where a call goes: from the LRF (TS 23.167 7.6), or from an ECS (annex D)."""

from dataclasses import dataclass, field

from soslab.core.base.topology import route_to, uri_of
from soslab.core.network.access_info import access_of, identity_of, retrieval_for, take_answer
from soslab.core.network.continuity import STAYED, TRANSFER
from soslab.core.signalling import carried, ops, sdp, sip
from soslab.core.signalling.identities import new_id
from soslab.pb import ml_pb2 as ml
from soslab.pb.sip_pb2 import SipRequest, SipResponse
from soslab.procedures.sip import Invite, SipClient
from soslab.runtime.base.context import Signal
from soslab.runtime.function import Part

# How the LRF hears of a call's end. It is kept in Record-Route, so no record is needed here.
BY_NOTIFY = "notify"
# A replica that was given up for frozen must not release the record that the next one made for the
# same call. So each process marks the sessions that it opens.
_ML = "ml"


def _session(call_id: str, how: str) -> str:
    return call_id + how.removeprefix(_ML) if how.startswith(_ML) else call_id


@dataclass
class Destination:
    uris: list[str] = field(default_factory=list)
    failure: str = ""


class Routing(Part):
    def __init__(self, client: SipClient) -> None:
        super().__init__(client.node)
        self._sip = client
        self.by_ml = f"{_ML}-{new_id()[:6]}"

    async def from_lrf(
        self, request: SipRequest, private: bool, routing_only: bool = False
    ) -> Destination:
        """Steps 4 to 6. Puts the key and the location into the request."""
        query = retrieval_for(request, private)
        query.session_id, query.routing_only = _session(request.call_id, self.by_ml), routing_only
        answer = await self.node.ask("lrf", ops.ML_RETRIEVE, query, self.settings.timers.lrf)
        if answer is None or not answer.psap_uris:
            return Destination(
                failure="the LRF named no PSAP" if answer else "the LRF did not answer"
            )
        take_answer(request, answer)
        return Destination(list(answer.psap_uris))

    async def for_text(self, request: SipRequest, private: bool) -> Destination:
        """An LRF of a user's own may lease a key all the same, so that is given back."""
        destination = await self.from_lrf(request, private, routing_only=True)
        if request.esqk or destination.failure:
            self.release(request.call_id, self.by_ml)
            request.esqk = ""
        return destination

    async def from_redirect(self, request: SipRequest, private: bool) -> Destination:
        """D.1, steps 2 to 4."""
        query = sip.copy_of(request)
        query.route[:] = [route_to("lrf", "redirect;private" if private else "redirect")]
        limit = self.settings.timers.lrf
        asking = Invite(query, lambda _: None, Signal())
        response = await self._sip.invite_within(asking, query, limit, limit)
        if not response.redirects:
            return Destination(failure=f"the ECS gave {sip.why(response)}")
        best = response.redirects[0]
        request.esqk = best.esqk
        if best.HasField("pidf_lo"):
            carried.add_location(request, best.pidf_lo)
        return Destination([redirect.uri for redirect in response.redirects])

    async def announce(self, request: SipRequest, how: str) -> bool:
        """Tells the LRF of a transfer, or that the call lives. True if a refusal undoes it."""
        moved = TRANSFER in request.feature_caps
        if moved or not request.HasField("sdp"):
            update = ml.LocationUpdate(session_id=_session(request.call_id, how))
            if moved:
                update.access.CopyFrom(access_of(request))
                update.identity.CopyFrom(identity_of(request))
                update.media_address = sdp.bearer_of(request.sdp)
            if await self.node.ask("lrf", ops.ML_UPDATE, update) is None and moved:
                self.node.lose("no_location", "the LRF will hear of the transfer late")
                self.node.spawn(self.node.insist("lrf", ops.ML_UPDATE, update))
        return moved and STAYED not in request.feature_caps

    async def retract(self, call_id: str, how: str, response: SipResponse) -> None:
        if not sip.ok(response):
            update = ml.LocationUpdate(session_id=_session(call_id, how), revert=True)
            await self.node.ask("lrf", ops.ML_UPDATE, update)

    def release(self, call_id: str, how: str) -> None:
        """7.6.1, step 13; D.1, step 11."""
        if how.startswith(_ML):
            release = ml.MlRelease(session_id=_session(call_id, how))
            self.node.spawn(self.node.insist("lrf", ops.ML_RELEASE, release))
        elif how == BY_NOTIFY:
            notify = SipRequest(
                request_uri=uri_of("lrf"),
                call_id=new_id(),
                cseq=1,
                from_uri=uri_of(self.node.name),
                to_uri=uri_of("lrf"),
                via=[self.node.name],
                event=f"dialog;call-id={call_id}",
                state="terminated",
            )
            self.node.spawn(self.node.insist("lrf", ops.NOTIFY, notify))
