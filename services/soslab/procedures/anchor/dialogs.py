"""Requests within the dialogs of an anchored call, and the release of its legs."""

import asyncio

from soslab.core.signalling import carried, offer_answer, ops, sdp, sip
from soslab.core.signalling.offer_answer import LOCAL, REMOTE, Event
from soslab.pb.records_pb2 import AnchoredSession, Dialog
from soslab.pb.sip_pb2 import Reason, SipRequest, SipResponse
from soslab.procedures.anchor import edits, legs, state
from soslab.procedures.anchor.early import Early
from soslab.procedures.anchor.sessions import Ref, Sessions
from soslab.procedures.sip import SipClient, SipOp
from soslab.runtime.base import clock
from soslab.runtime.function import Part
from soslab.runtime.state.timers import Timer

# These may come from any hop, so they do not say what the far end did.
UNANSWERED = (408, 500, 503)
_ASK_AGAIN_S = 2.0


class Dialogs(Part):
    def __init__(self, client: SipClient, sessions: Sessions) -> None:
        super().__init__(client.node)
        self._sip = client
        self._sessions = sessions
        # The calls that ring at this replica.
        self.early: dict[Ref, Early] = {}
        self._source_release = Timer(self.node, "source-release", self._release_sources)
        self._no_ack = Timer(self.node, "no-ack", self._follow_up)
        self._hold = Timer(self.node, "hold", self._end_if_still_held)

    @property
    def sip(self) -> SipClient:
        return self._sip

    @property
    def sessions(self) -> Sessions:
        return self._sessions

    def is_moving(self, session: AnchoredSession) -> bool:
        """A target older than a transaction was left by a replica that died."""
        age_ns = clock.time_ns() - session.target.opened_ns
        return age_ns < self.settings.timers.transaction * 1e9

    def watch_transfer(self, ref: Ref) -> None:
        """If this replica dies, another puts the media right."""
        self._no_ack.start(ref.key, self.settings.timers.transaction)

    def expect_ack(self, ref: Ref) -> None:
        self._hold.stop(ref.key)
        self._source_release.stop(ref.key)
        # A real anchor would send its 2xx again meanwhile, and so learn of a lost ACK early.
        timers = self.settings.timers
        self._no_ack.start(ref.key, min(timers.ack, timers.transaction))

    def owe_ack(self, session: AnchoredSession, dialog: Dialog, cseq: int) -> None:
        owed = session.owed_ack
        owed.call_id, owed.cseq = dialog.call_id, cseq
        owed.until_ns = clock.time_ns() + int(self.settings.timers.ack * 1e9)

    async def on_ack(self, request: SipRequest) -> None:
        ref = await self._sessions.ref_of(request.request_uri)
        found = await self._sessions.edit(
            ref, lambda session: (session, edits.take_ack(session, request))
        )
        if found is None:
            return
        session, onward = found
        if edits.opens(request, session.access.dialog):
            self._no_ack.stop(ref.key)
            if session.sources:
                self._source_release.start(ref.key, session.access.grace_s)
        if onward is not None:
            await self._sip.relay_ack(onward)

    async def on_within(self, op: SipOp, request: SipRequest) -> SipResponse:
        """Delivers a request that changes no dialog, and gives the other party's response."""
        if op is ops.INFO and request.state:
            return sip.respond(request, 200)  # TS 24.237 12.5: it is meant for the anchor.
        ref = await self._sessions.ref_of(request.request_uri)
        if response := await self._while_ringing(ref, op, request):
            return response
        onward = await self._sessions.edit(ref, lambda session: edits.deliver(session, request))
        if not isinstance(onward, SipRequest) or op is ops.PRACK:
            return onward if isinstance(onward, SipResponse) else sip.respond(request, 481)
        return legs.relayed(request, await self._sip.request(op, onward))

    async def _while_ringing(self, ref: Ref, op: SipOp, request: SipRequest) -> SipResponse | None:
        early = self.early.get(ref)
        if early is None or (pair := early.pair_of(request)) is None:
            return None
        if not request.HasField("sdp") or offer_answer.awaits_prack(pair[0].negotiation):
            return await early.relay(op, request, *pair)
        if (lock := self._sessions.offers(ref)).locked():
            return sip.respond(request, 491)
        async with lock:
            return await early.relay(op, request, *pair)

    async def on_bye(self, request: SipRequest) -> SipResponse:
        ref = await self._sessions.ref_of(request.request_uri)
        then = await self._sessions.edit(ref, lambda session: edits.take_bye(session, request))
        if then is None:
            return sip.respond(request, 481)
        if then.note:
            self.node.note(then.note)
        if then.hold:
            self._hold.start(ref.key, self.settings.timers.bearer_loss)
        elif then.byes:
            self._forget_transfer(ref)
        await self._end(then.byes, request.reason if request.HasField("reason") else None, request)
        return sip.respond(request, 200)

    async def on_refresh(self, request: SipRequest) -> SipResponse:
        """A session refresh renews this record, and goes on to renew the others."""

        def refresh(session: AnchoredSession) -> edits.Consequence | None:
            if session.state == state.RINGING:
                return edits.Consequence()
            other = edits.other_side(session, request)
            if other is None:
                known = any(sip.belongs(request, d) for d in legs.access_dialogs(session))
                return edits.Consequence() if known else None
            self._sessions.refresh(session)
            if (
                session.state == state.SWITCHED
                and other.call_id == session.remote.call_id
                and not news
            ):
                # An MSC refreshes only a call whose handset it has, so the old leg need not wait.
                return edits.Consequence(byes=edits.detach(session))
            return edits.Consequence(
                onward=edits.passed_on(session, request, other) if other.call_id else None
            )

        ref = await self._sessions.ref_of(request.request_uri)
        news, early = carried.has_news(request), self.early.get(ref)
        if (
            early is not None
            and early.on_refresh is not None
            and not news
            and not request.HasField("reason")
            and request.call_id == early.side.request.call_id
        ):
            early.on_refresh()
            return sip.respond(request, 200)
        if response := await self._while_ringing(ref, ops.UPDATE, request):
            return response
        then = await self._sessions.edit(ref, refresh)
        if then is None:
            return sip.respond(request, 481)
        if then.byes:
            self.node.spawn(self._end_sources(ref, then.byes))
        if then.onward is None:
            return sip.respond(request, 480, edits.NOBODY) if news else sip.respond(request, 200)
        response = await self._sip.request(ops.UPDATE, then.onward)
        if response.status == 481:
            await self.release(ref, "the other side has no such call")
        if response.status == 481 or news:
            return legs.relayed(request, response)
        return sip.respond(request, 200)

    async def on_offer(self, request: SipRequest, by_update: bool = False) -> SipResponse:
        """Relays a new offer, or a re-INVITE that asks for one.

        One that cancels a handover first takes the call back.
        """
        ref = await self._sessions.ref_of(request.request_uri)
        if by_update and (response := await self._while_ringing(ref, ops.UPDATE, request)):
            return response
        lock = self._sessions.offers(ref)
        if lock.locked() and not sip.has_reason(request, sip.HANDOVER_CANCELLED):
            return sip.respond(request, 491)
        async with lock:
            then = await self._sessions.edit(
                ref, lambda session: edits.take_offer(session, request)
            )
            if then is None:
                return sip.respond(request, 481)
            if then.onward is None:
                return sip.respond(request, 491, "no leg can take a new offer now")
            if then.note:
                self.node.note(then.note)
                self._hold.stop(ref.key)
                self._forget_transfer(ref)
            if not then.onward.HasField("sdp"):
                return await self._fetch_offer(ref, request, then.onward)
            if by_update:
                answer = await self._sip.request(ops.UPDATE, then.onward)
            else:
                answer = await self._sip.reinvite(then.onward)
            self.node.spawn(self._end(then.byes))
            if not sip.ok(answer):
                if answer.status in UNANSWERED and sip.has_reason(request, sip.HANDOVER_CANCELLED):
                    await self._sessions.edit(ref, lambda s: setattr(s, "in_doubt", True))
                    self._no_ack.start(ref.key, _ASK_AGAIN_S)
                return legs.relayed(request, answer)
            accepted = await self._sessions.edit(
                ref, lambda s: edits.take_answer(s, request, answer)
            )
            return accepted or sip.respond(request, 481)

    async def _fetch_offer(self, ref: Ref, request: SipRequest, onward: SipRequest) -> SipResponse:
        """RFC 3261 14.2: the other party offers in its 2xx, and our ACK waits for the answer."""
        ack = sip.same_transaction(onward)
        response = await self._sip.invite(onward)
        if not sip.ok(response):
            return legs.relayed(request, response)

        def offer(session: AnchoredSession) -> SipResponse | None:
            if (pair := edits.pair_of(session, request)) is None:
                return None
            ours, other = pair
            if response.sdp.media:
                other.remote_sdp.CopyFrom(response.sdp)
            ours.local_sdp.CopyFrom(sdp.following(ours.local_sdp, other.remote_sdp))
            ours.negotiation.CopyFrom(offer_answer.opened(REMOTE, described=False))
            offer_answer.step(ours.negotiation, LOCAL, Event.SUCCESS, described=True)
            self.owe_ack(session, other, onward.cseq)
            return carried.pass_response(response, sip.accept(request, ours))

        if accepted := await self._sessions.edit(ref, offer):
            return accepted
        self._sip.send_ack(ack)
        return sip.respond(request, 481)

    async def point_at_access_leg(self, ref: Ref) -> None:
        def back(session: AnchoredSession) -> SipRequest | None:
            if not session.HasField("access"):
                return None
            session.in_doubt = True
            return legs.way_back(session.remote, session.access)

        def settle(session: AnchoredSession, doubt: bool) -> None:
            session.in_doubt = doubt

        if (request := await self._sessions.edit(ref, back)) is None:
            return
        self._no_ack.start(ref.key, self.settings.timers.transaction)
        status = (await self._sip.reinvite(request)).status
        doubt = status in sip.TRY_AGAIN
        await self._sessions.edit(ref, lambda session: settle(session, doubt))
        if doubt:
            self._no_ack.start(ref.key, _ASK_AGAIN_S)
        elif status == 481:
            await self.release(ref, "the other side has no such call")

    async def release(self, ref: Ref, why: str, failure: bool = True) -> None:
        if (session := await self._sessions.take(ref)) is not None:
            self.node.note(f"call released: {why}")
            reason = Reason(protocol="SIP", cause=480, text=why) if failure else None
            await self._end([session.remote, *legs.access_dialogs(session)], reason)

    def _forget_transfer(self, ref: Ref) -> None:
        self._source_release.stop(ref.key)
        self._no_ack.stop(ref.key)

    async def _follow_up(self, key: str) -> None:
        """Finishes or undoes a transfer that was left half done."""

        def is_due(session: AnchoredSession) -> bool:
            if session.state == state.TRANSFERRING:
                if self.is_moving(session):
                    self._no_ack.start(key, _ASK_AGAIN_S)
                    return False
                session.ClearField("target")
                session.in_doubt = True
                state.after_leg_change(session)
            if session.state == state.HELD:
                self._hold.start(key, self.settings.timers.bearer_loss)
            return session.in_doubt

        ref = Ref.parse(key)
        async with self._sessions.offers(ref):
            if await self._sessions.edit(ref, is_due):
                self.node.note("the far end may send to a leg that failed: back to the access leg")
                await self.point_at_access_leg(ref)
        # A transfer that was made meanwhile has its own time to be acknowledged.
        if not self._no_ack.is_running(key):
            await self._ask_new_leg(ref)

    async def _ask_new_leg(self, ref: Ref) -> None:
        """Its ACK was lost, or its sender died. Only in the first case may the old leg go."""
        key = ref.key
        question = await self._sessions.edit(ref, edits.question)
        if question is None:
            return
        status = (await self._sip.request(ops.UPDATE, question)).status
        if status in UNANSWERED:
            self._no_ack.start(key, min(self.settings.timers.ack, _ASK_AGAIN_S))
        elif status != 481:
            self._source_release.start(key, 0)
        else:
            async with self._sessions.offers(ref):
                if await self._sessions.edit(ref, lambda s: edits.take_back(s, question.call_id)):
                    self.node.note("nobody has the new leg: back to the source leg")
                    await self.point_at_access_leg(ref)

    async def _release_sources(self, key: str) -> None:
        """TS 24.237 A.17.3, step 16."""
        await self._end(await self._sessions.edit(Ref.parse(key), edits.detach) or [])

    async def _end_sources(self, ref: Ref, dialogs: list[Dialog]) -> None:
        """Until this is done the timer runs, for another replica to finish it."""
        await self._end(dialogs)
        session = await self._sessions.get(ref)
        if session is None or session.state == state.ACTIVE:
            self._forget_transfer(ref)

    async def _end_if_still_held(self, key: str) -> None:
        ref = Ref.parse(key)
        async with self._sessions.offers(ref):
            session = await self._sessions.get(ref)
            if session is not None and not session.HasField("access"):
                await self.release(ref, "no access leg came to take it over")

    async def _end(
        self, dialogs: list[Dialog], reason: Reason | None = None, cause: SipRequest | None = None
    ) -> None:
        if len(dialogs) == 1:
            await self._sip.bye(dialogs[0], reason, cause)
        elif dialogs:
            await asyncio.gather(*(self._sip.bye(dialog, reason, cause) for dialog in dialogs))
