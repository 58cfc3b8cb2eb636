"""SIP transactions over the lab's RPCs: what every proxy and user agent shares."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from grpc import StatusCode

from soslab.core.base.topology import function_of, route_to
from soslab.core.schema.settings import Settings
from soslab.core.signalling import carried, ops, sip
from soslab.core.signalling.ops import Op
from soslab.pb.identity_pb2 import NoReply
from soslab.pb.records_pb2 import Dialog
from soslab.pb.sip_pb2 import Reason, SipRequest, SipResponse
from soslab.procedures.pending_setups import Setups, too_slow
from soslab.runtime.base.context import Signal, Stream
from soslab.runtime.base.errors import RpcFailed
from soslab.runtime.function import Function, Part
from soslab.runtime.node import Node
from soslab.runtime.transport.dispatch import handles

SipOp = Op[SipRequest, SipResponse]
Progress = Callable[[SipResponse], None]
# How long a call may ring: timer C of RFC 3261.
RINGING_S = 180.0
_MAX_HOPS = 70


class Failure(Enum):
    """The next hop itself has failed, as opposed to passing on a failure from further away."""

    UNREACHABLE = auto()
    SILENT = auto()
    RANG_TOO_LONG = auto()


@dataclass(slots=True)
class Invite:
    """An INVITE being served."""

    request: SipRequest
    progress: Progress
    cancelled: Signal
    # Why the response of the last `invite_within` is our own, if it is.
    failure: Failure | None = None

    def refuse(self, status: int, why: str = "") -> SipResponse:
        return sip.respond(self.request, status, why)


class SipClient(Part):
    """Sends requests. A peer that does not answer gives 503 or 408, as RFC 3261 8.1.3.1 says."""

    async def request(
        self, op: SipOp, request: SipRequest, hop: str = "", timeout: float | None = None
    ) -> SipResponse:
        if not (hop := self._leave(request, hop)):
            return _no_route(request)
        try:
            return await self.node.call(hop, op, request, timeout)
        except RpcFailed as error:
            return self._unanswered(op, request, error)

    async def invite(
        self,
        request: SipRequest,
        progress: Progress | None = None,
        cancelled: Signal | None = None,
        hop: str = "",
        serving: Invite | None = None,
    ) -> SipResponse:
        """Sends CANCEL when the signal fires, and the ACK for a failure."""
        if cancelled is not None and cancelled.fired:
            return sip.respond(request, 487)
        if not (hop := self._leave(request, hop)):
            return _no_route(request)
        cancel = self.node.in_this_call(lambda: self._beside(hop, ops.CANCEL, request))
        if cancelled is not None:
            cancelled.on(cancel)
        timeout = None if request.to_tag else RINGING_S
        try:
            response = await self.node.call(hop, ops.INVITE, request, timeout, progress)
        except RpcFailed as error:
            if serving is not None and not (cancelled and cancelled.fired):
                serving.failure = Failure.UNREACHABLE
            return self._unanswered(ops.INVITE, request, error)
        finally:
            if cancelled is not None:
                cancelled.off(cancel)
        if response.status >= 300:
            self._beside(hop, ops.ACK, request, response.to_tag)
        return response

    async def reinvite(self, request: SipRequest) -> SipResponse:
        """For a user agent: sends a re-INVITE, and confirms its 2xx."""
        ack = sip.same_transaction(request)
        response = await self.invite(request)
        if sip.ok(response):
            self.send_ack(ack)
        return response

    async def invite_within(
        self,
        invite: Invite,
        request: SipRequest,
        respond_s: float,
        answer_s: float,
        hop: str = "",
        unwanted: Reason = sip.UNHEARD,
    ) -> SipResponse:
        """Passes an INVITE on, but gives 408 if the peer stays silent or rings for too long."""
        give_up, heard = Signal(), Signal()

        def progress(response: SipResponse) -> None:
            heard.fire()
            if response.status > 100 and not give_up.fired:
                invite.progress(response)

        invite.cancelled.on(give_up.fire)
        invite.failure = None
        sent = self.node.spawn(self.invite(request, progress, give_up, hop, invite))
        if not (slow := await too_slow(sent, heard, respond_s, answer_s)):
            return sent.result()
        give_up.fire()
        self.node.spawn(self._end_if_answered(request, sent, unwanted))
        invite.failure = Failure.RANG_TOO_LONG if heard.fired else Failure.SILENT
        return sip.respond(request, 408, slow)

    def ack(self, dialog: Dialog, cseq: int | None = None) -> None:
        self.send_ack(sip.within(dialog, dialog.local_cseq if cseq is None else cseq))

    def send_ack(self, request: SipRequest) -> None:
        self.node.spawn(self.relay_ack(request))

    async def relay_ack(self, request: SipRequest) -> None:
        """No 2xx is retransmitted here. Instead, a hop that dies with an ACK is sent it again."""
        if hop := self._leave(request, ""):
            await self.node.insist(hop, ops.ACK, request)

    async def bye(
        self, dialog: Dialog, reason: Reason | None = None, cause: SipRequest | None = None
    ) -> SipResponse:
        """`cause` is the other leg's BYE, whose headers and body go on."""
        request = sip.within(dialog, reason=reason)
        return await self.send_bye(carried.pass_request(cause, request) if cause else request)

    async def send_bye(self, request: SipRequest) -> SipResponse:
        return await self.insist(ops.BYE, request)

    async def insist(self, op: SipOp, request: SipRequest) -> SipResponse:
        """Sends it again for as long as the next hop is away."""
        hop = self._leave(request, "")
        response = await self.node.insist(hop, op, request) if hop else _no_route(request)
        return response or sip.respond(request, 408, f"{hop} did not answer")

    async def _end_if_answered(
        self, request: SipRequest, sent: asyncio.Future[SipResponse], reason: Reason
    ) -> None:
        if sip.ok(response := await sent):
            dialog = sip.calling(request, response)
            self.ack(dialog)
            await self.bye(dialog, reason)

    def _leave(self, request: SipRequest, hop: str) -> str:
        request.via.insert(0, self.node.name)
        return hop or sip.next_hop(request) or ""

    def _beside(
        self, hop: str, op: Op[SipRequest, ops.R], invite: SipRequest, tag: str = ""
    ) -> None:
        """Sends a request that belongs to the INVITE's transaction."""
        request = sip.same_transaction(invite)
        request.to_tag, request.hop_by_hop = tag or invite.to_tag, op.name == "ACK"
        self.node.spawn(self.node.call(hop, op, request))

    def _unanswered(self, op: SipOp, request: SipRequest, error: RpcFailed) -> SipResponse:
        self.node.note(f"no answer to {op.request_name(request)} from {error}")
        late = error.code == StatusCode.DEADLINE_EXCEEDED
        return sip.respond(request, 408 if late else 503, str(error))


def text_patience(settings: Settings) -> float:
    """How long a MESSAGE may take: the LRF and three PSAPs may be waited for in turn."""
    return settings.timers.transaction + settings.timers.lrf + 3 * settings.timers.psap_response


def _no_route(request: SipRequest) -> SipResponse:
    return sip.respond(request, 404, "the next hop is not a function of this lab")


def _transaction(request: SipRequest) -> tuple[object, ...]:
    """Stands for the Via branch, which differs for each pass of a spiral and each PSAP tried."""
    target = request.route[0] if request.route else "", request.request_uri
    return request.call_id, request.cseq, request.from_tag, len(request.via), target


def malformed(request: SipRequest) -> SipResponse | None:
    for header, value in (("Call-ID", request.call_id), ("Request-URI", request.request_uri)):
        if not value:
            return sip.respond(request, 400, f"the {header} is missing")
    return sip.respond(request, 483) if len(request.via) >= _MAX_HOPS else None


class SipFunction(Function):
    """Serves the transaction layer. By default, requests within a dialog follow their route."""

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.sip = SipClient(node)
        self._invites: Setups[SipResponse] = Setups()

    async def on_invite(self, invite: Invite) -> SipResponse:
        raise NotImplementedError

    async def on_reinvite(self, invite: Invite) -> SipResponse:
        self.pop_route(invite.request)
        return await self.forward(invite)

    async def on_ack(self, request: SipRequest) -> None:
        self.pop_route(request)
        await self.sip.relay_ack(request)

    async def on_failure_ack(self, request: SipRequest) -> None:
        """The ACK of a response from 300 up, which ends here."""

    async def on_bye(self, request: SipRequest) -> SipResponse:
        self.pop_route(request)
        return await self.sip.send_bye(request)

    async def on_update(self, request: SipRequest) -> SipResponse:
        self.pop_route(request)
        return await self.sip.request(ops.UPDATE, request)

    async def on_info(self, request: SipRequest) -> SipResponse:
        return await self.on_within(ops.INFO, request)

    async def on_within(self, op: SipOp, request: SipRequest) -> SipResponse:
        """A request that changes no dialog: INFO, MESSAGE, PRACK, REFER, SUBSCRIBE or NOTIFY."""
        self.pop_route(request)
        if sip.next_hop(request) == self.node.name:
            return sip.respond(request, 405, f"{self.node.name} does not take {op.name}")
        return await self.sip.request(op, request)

    async def on_message(self, request: SipRequest) -> SipResponse:
        """A MESSAGE outside a dialog."""
        return sip.respond(request, 405, f"{self.node.name} takes no text messages")

    async def on_subscribe(self, request: SipRequest) -> SipResponse:
        return sip.respond(request, 489)

    async def on_notify(self, request: SipRequest) -> SipResponse:
        return sip.respond(request, 481)

    def pop_route(self, request: SipRequest) -> str:
        """Removes our own entries from the top of Route, and gives them joined."""
        own = ""
        while request.route and function_of(request.route[0]) == self.node.name:
            own += f";{request.route.pop(0)}"
        return own

    def record_route(self, request: SipRequest, parameter: str = "") -> None:
        request.record_route.insert(0, route_to(self.node.name, parameter))

    async def offer_to_psaps(self, invite: Invite, uris: Sequence[str]) -> SipResponse:
        """Tries each PSAP in turn until one answers (TS 24.229 5.11.3)."""
        timers = self.settings.timers
        response = invite.refuse(480, "no PSAP is known")
        uris = uris if self.settings.safeguards.next_psap else uris[:1]
        for index, uri in enumerate(uris):
            if index:
                self.node.lose("other_psap", f"next PSAP, {uri}: {sip.why(response)}")
            request = sip.copy_of(invite.request)
            if uri.startswith("tel:"):
                request.history_info.append(request.request_uri)
                request.request_uri = uri
            request.route[:] = [route_to("mgcf") if uri.startswith("tel:") else f"{uri};lr"]
            # The last one may ring for as long as the caller waits.
            answer_s = RINGING_S if index == len(uris) - 1 else timers.psap_answer
            response = await self.sip.invite_within(invite, request, timers.psap_response, answer_s)
            if sip.ok(response) or invite.cancelled.fired:
                break
        return response

    async def forward(self, invite: Invite, hop: str = "") -> SipResponse:
        """Proxies an INVITE. 100 Trying goes one hop only."""

        def progress(response: SipResponse) -> None:
            if response.status > 100:
                invite.progress(response)

        return await self.sip.invite(invite.request, progress, invite.cancelled, hop)

    @handles(ops.INVITE)
    async def _invite(self, request: SipRequest, stream: Stream[SipResponse]) -> SipResponse:
        invite = Invite(request, stream.send, stream.cancelled)
        handler = self.on_reinvite if request.to_tag else self.on_invite
        return malformed(request) or await self._invites.run(
            _transaction(request), stream.cancelled, lambda: handler(invite)
        )

    @handles(ops.CANCEL)
    async def _cancel(self, request: SipRequest) -> SipResponse:
        return sip.respond(request, 200 if self._invites.cancel(_transaction(request)) else 481)

    @handles(ops.ACK)
    async def _ack(self, request: SipRequest) -> NoReply:
        if request.hop_by_hop:
            await self.on_failure_ack(request)
        elif malformed(request) is None:
            await self.on_ack(request)
        return NoReply()

    @handles(ops.BYE)
    async def _bye(self, request: SipRequest) -> SipResponse:
        return malformed(request) or await self.on_bye(request)

    @handles(ops.UPDATE)
    async def _update(self, request: SipRequest) -> SipResponse:
        return malformed(request) or await self.on_update(request)

    @handles(ops.INFO)
    async def _info(self, request: SipRequest) -> SipResponse:
        return malformed(request) or await self.on_info(request)

    @handles(ops.PRACK)
    async def _prack(self, request: SipRequest) -> SipResponse:
        return malformed(request) or await self.on_within(ops.PRACK, request)

    @handles(ops.REFER)
    async def _refer(self, request: SipRequest) -> SipResponse:
        if not request.to_tag:
            return sip.respond(request, 405, "REFER is taken only within a call")
        return malformed(request) or await self.on_within(ops.REFER, request)

    @handles(ops.MESSAGE)
    async def _message(self, request: SipRequest) -> SipResponse:
        if request.to_tag:
            return malformed(request) or await self.on_within(ops.MESSAGE, request)
        return malformed(request) or await self.on_message(request)

    @handles(ops.SUBSCRIBE)
    async def _subscribe_request(self, request: SipRequest) -> SipResponse:
        if request.to_tag:
            return malformed(request) or await self.on_within(ops.SUBSCRIBE, request)
        return await self.on_subscribe(request)

    @handles(ops.NOTIFY)
    async def _notify_request(self, request: SipRequest) -> SipResponse:
        if request.to_tag:
            return malformed(request) or await self.on_within(ops.NOTIFY, request)
        return await self.on_notify(request)
