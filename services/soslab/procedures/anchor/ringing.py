"""An anchored call until the far end answers.

Its INVITE transactions are open in this process, so its state is here and not in Redis.
"""

import asyncio
from dataclasses import dataclass, field

from soslab.core.signalling import carried, offer_answer, ops, sip
from soslab.core.signalling.offer_answer import Event, Role
from soslab.pb.records_pb2 import AnchoredLeg, AnchoredSession, Dialog
from soslab.pb.sip_pb2 import SipRequest, SipResponse
from soslab.procedures.anchor import legs, state
from soslab.procedures.anchor.dialogs import Dialogs
from soslab.procedures.anchor.early import Early, Side
from soslab.procedures.anchor.sessions import Ref
from soslab.procedures.sip import Invite
from soslab.runtime.base.context import Signal


@dataclass
class Caller:
    """An access leg that waits for the answer."""

    invite: Invite
    leg: AnchoredLeg
    side: Side
    outcome: asyncio.Future[SipResponse] = field(default_factory=asyncio.Future)

    def finish(self, response: SipResponse) -> None:
        if not self.outcome.done():
            self.outcome.set_result(response)


class Ringing:
    def __init__(
        self,
        dialogs: Dialogs,
        ref: Ref,
        invite: Invite,
        leg: AnchoredLeg,
        onward: SipRequest,
        feature_caps: dict[str, str],
    ) -> None:
        self._dialogs = dialogs
        self._sip = dialogs.sip
        self._node = dialogs.node
        self._sessions = dialogs.sessions
        self._ref = ref
        self._onward = onward
        self._feature_caps = feature_caps
        # The last one has the call. One before it is a source leg that is not released yet.
        self._callers: list[Caller] = []
        self._give_up = Signal()
        self.over = False
        self.first = self._join(invite, leg)
        self._early = Early(self._sip, onward, self.first.side)
        # By the far end's tag: the leg that it sends its media to, if that is not the first.
        self._pointed_at: dict[str, Caller] = {}

    def _join(self, invite: Invite, leg: AnchoredLeg) -> Caller:
        caller = Caller(invite, leg, Side(invite.request, leg.dialog))
        self._callers.append(caller)
        invite.cancelled.on(self._node.in_this_call(lambda: self._left(caller)))
        return caller

    async def ring(self) -> None:
        """Calls the far end, and gives its answer to whichever leg has the call by then."""
        self._dialogs.early[self._ref] = self._early
        try:
            response = await self._sip.invite(self._onward, self._progress, self._give_up)
            async with self._sessions.offers(self._ref):
                self.over = True
                await self._conclude(response)
        finally:
            self.over = True
            del self._dialogs.early[self._ref]
            for caller in self._callers:
                if not caller.outcome.done():
                    caller.finish(caller.invite.refuse(500, "the anchor failed"))

    async def transfer(self, invite: Invite, leg: AnchoredLeg) -> Caller | SipResponse:
        """Moves the call while it rings (TS 23.237 6c.2.2). The offer lock must be held."""
        far = self._early.latest
        if far is None or self._give_up.fired or not far.local_sdp.media:
            self._node.note("transfer refused: the far end is not ringing")
            return invite.refuse(480, "the call is not alerting")
        update = carried.pass_request(invite.request, legs.remote_update(far, leg))
        response = await self._sip.request(ops.UPDATE, update)
        if not sip.ok(response):
            return legs.relayed(invite.request, response)
        self._node.note("the call moves while it rings")
        source, caller = self._callers[-1], self._join(invite, leg)
        self._pointed_at[far.remote_tag], self._early.side = caller, self._callers[-1].side
        far.remote_sdp.CopyFrom(response.sdp)
        progress = carried.pass_response(response, SipResponse(status=183, sdp=response.sdp))
        invite.progress(caller.side.tell(far, progress, Role.PREVIEW))
        self._early.on_refresh = lambda: self._release_source(source)
        told = sip.within(leg.dialog, event="g.3gpp.state-and-event", state="early")
        await self._sip.request(ops.INFO, told)
        asyncio.get_running_loop().call_later(leg.grace_s, self._release_source, source)
        return caller

    def _progress(self, response: SipResponse) -> None:
        if response.status > 100:
            caller, (far, role) = self._callers[-1], self._early.hear(response)
            # A number to dial comes only with the answer (TR 23.826 6.1.4.1.1, step 13).
            caps = {tag: value for tag, value in self._feature_caps.items() if not value}
            told = caller.side.tell(far, response, role, feature_caps=caps)
            caller.invite.progress(told)

    async def _conclude(self, response: SipResponse) -> None:
        caller, cseq = self._callers[-1], self._onward.cseq
        for source in self._callers[:-1]:
            self._release_source(source)
        if not sip.ok(response):
            await self._sessions.take(self._ref)
            caller.finish(legs.relayed(caller.invite.request, response))
            return
        remote, role = self._early.hear(response)
        accepted = caller.side.tell(
            remote,
            response,
            role,
            feature_caps=self._feature_caps,
            p_asserted_identity=response.p_asserted_identity,
        )
        if (near := caller.side.facing(remote)).local_tag != caller.leg.dialog.local_tag:
            caller.leg.dialog.CopyFrom(near)
        # A PSAP that was tried after a transfer has been offered the leg that the caller left.
        astray = self._pointed_at.get(remote.remote_tag, self.first) is not caller
        ack = self._own_ack(remote, caller) if astray else None
        caller.leg.remote_ack = 0 if astray else cseq

        def confirm(session: AnchoredSession) -> bool:
            state.enter(session, state.ACTIVE)
            session.awaits_ack = True
            session.remote.CopyFrom(remote)
            session.access.CopyFrom(caller.leg)
            self._sessions.refresh(session)
            return True

        if not self._give_up.fired and await self._sessions.edit(self._ref, confirm):
            caller.finish(accepted)
            if ack is not None:
                await self._sip.relay_ack(ack)
                await self._dialogs.point_at_access_leg(self._ref)
            return
        self._node.note("the answer crossed the caller's CANCEL")
        await self._sessions.take(self._ref)
        caller.finish(caller.invite.refuse(487))
        self._sip.ack(remote, cseq)
        await self._sip.bye(remote, sip.UNHEARD)

    def _own_ack(self, remote: Dialog, caller: Caller) -> SipRequest:
        ack = sip.within(remote, self._onward.cseq)
        if (
            offer_answer.step(remote.negotiation, offer_answer.LOCAL, Event.ACK, True)
            is Role.ANSWER
        ):
            legs.answer_on(remote, caller.leg.dialog.remote_sdp)
            ack.sdp.CopyFrom(remote.local_sdp)
        return ack

    def _release_source(self, source: Caller) -> None:
        if source in self._callers[:-1]:
            self._callers.remove(source)
            source.finish(source.invite.refuse(404, "the call has moved to another leg"))

    def _left(self, caller: Caller) -> None:
        if self.over or caller not in self._callers:
            return
        if len(self._callers) == 1:
            self._give_up.fire()
            return
        had_the_call = caller is self._callers[-1]
        self._callers.remove(caller)
        self._early.side = self._callers[-1].side
        caller.finish(caller.invite.refuse(487))
        if had_the_call:
            self._node.spawn(self._back_to_source())

    async def _back_to_source(self) -> None:
        async with self._sessions.offers(self._ref):
            if (far := self._early.latest) is not None and not self.over:
                self._node.note("handover cancelled: back to the source leg")
                source = self._callers[-1]
                if sip.ok(await self._sip.request(ops.UPDATE, legs.way_back(far, source.leg))):
                    self._pointed_at[far.remote_tag] = source
