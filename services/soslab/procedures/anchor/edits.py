"""What a request within a dialog changes in an anchored session. Nothing here is sent."""

from dataclasses import dataclass, field

from soslab.core.signalling import carried, offer_answer, sdp, sip
from soslab.core.signalling.offer_answer import LOCAL, REMOTE, Event, Role
from soslab.pb.records_pb2 import AnchoredSession, Dialog
from soslab.pb.sip_pb2 import Contact, SipRequest, SipResponse
from soslab.procedures.anchor import legs, state
from soslab.procedures.anchor.sessions import remove

NOBODY = "no leg reaches the other party now"


@dataclass
class Consequence:
    """What a change to a session leaves to be sent."""

    byes: list[Dialog] = field(default_factory=list)
    onward: SipRequest | None = None
    note: str = ""
    hold: bool = False


def opens(ack: SipRequest, dialog: Dialog) -> bool:
    return sip.belongs(ack, dialog) and ack.cseq == dialog.remote_cseq


def take_ack(session: AnchoredSession, request: SipRequest) -> SipRequest | None:
    """Gives the ACK that goes on, with the answer if this one brought it."""
    for leg in (session.access, *session.sources):
        if opens(request, leg.dialog):
            session.awaits_ack = False
            if leg.remote_ack:
                return _ack_onward(request, leg.dialog, session.remote, leg.remote_ack)
    if session.HasField("owed_ack") and (pair := pair_of(session, request)):
        ours, other = pair
        if other.call_id == session.owed_ack.call_id and not offer_answer.is_idle(ours.negotiation):
            onward = _ack_onward(request, ours, other, session.owed_ack.cseq)
            session.ClearField("owed_ack")
            return onward
    return None


def _ack_onward(request: SipRequest, ours: Dialog, other: Dialog, cseq: int) -> SipRequest:
    onward = carried.pass_request(request, sip.within(other, cseq))
    if ours.negotiation.stage or request.HasField("sdp"):
        role = offer_answer.step(ours.negotiation, REMOTE, Event.ACK, bool(request.sdp.media))
        offer_answer.step(other.negotiation, LOCAL, Event.ACK, bool(request.sdp.media))
        # A hop that died with the first ACK is sent it again.
        if role is Role.ANSWER or request.sdp == ours.remote_sdp:
            legs.pass_answer(request, ours, onward, other)
    return onward


def pair_of(session: AnchoredSession, request: SipRequest) -> tuple[Dialog, Dialog] | None:
    """The dialog that a request came in, and the other party's."""
    if sip.belongs(request, session.remote):
        return session.remote, session.access.dialog
    if sip.belongs(request, session.access.dialog):
        return session.access.dialog, session.remote
    return None


def passed_on(session: AnchoredSession, request: SipRequest, other: Dialog) -> SipRequest:
    onward = legs.passed_on(request, other)
    if request.p_access_network_info and legs.is_emergency(session):
        onward.p_access_network_info = request.p_access_network_info
    return onward


def deliver(session: AnchoredSession, request: SipRequest) -> SipRequest | SipResponse | None:
    if session.state == state.RINGING:
        return sip.respond(request, 480, "the call rings at another replica")
    if sip.belongs(request, session.remote):
        # A control channel reaches the handset, where a CS bearer ends at a gateway.
        reachable = legs.dialogs_of(session.access)
        if not reachable:
            return sip.respond(request, 480, NOBODY)
        return legs.passed_on(request, reachable[-1])
    if any(sip.belongs(request, dialog) for dialog in legs.access_dialogs(session)):
        return passed_on(session, request, session.remote)
    return None


def detach(session: AnchoredSession) -> list[Dialog]:
    """Gives the same dialogs again when the timer fires twice, since their BYEs may be lost."""
    # With no access leg, a source leg is the call's last hope.
    if session.HasField("access"):
        session.released.extend(d for leg in session.sources for d in legs.dialogs_of(leg))
        del session.sources[:]
        state.after_leg_change(session)
    return list(session.released)


def question(session: AnchoredSession) -> SipRequest | None:
    in_doubt = session.state == state.SWITCHED
    return sip.within(session.access.dialog) if in_doubt else None


def take_back(session: AnchoredSession, call_id: str) -> bool:
    if not session.sources or session.access.dialog.call_id != call_id:
        return False
    session.access.CopyFrom(session.sources[-1])
    del session.sources[-1]
    state.after_leg_change(session)
    return True


def other_side(session: AnchoredSession, request: SipRequest) -> Dialog | None:
    pair = pair_of(session, request)
    return pair[1] if pair else None


def take_bye(session: AnchoredSession, request: SipRequest) -> Consequence | None:
    """TS 24.237 12.5.2: not every BYE on an access leg ends the call."""
    lost = sip.has_reason(request, sip.BEARER_LOST)
    for index, source in enumerate(session.sources):
        if any(sip.belongs(request, dialog) for dialog in legs.dialogs_of(source)):
            rest = [d for d in legs.dialogs_of(source) if not sip.belongs(request, d)]
            del session.sources[index]
            # A held call may wait for another old leg, or for the transfer that is tried again.
            if session.state != state.HELD or session.sources or lost:
                state.after_leg_change(session)
                return Consequence(byes=rest)
            return Consequence(byes=[remove(session).remote, *rest])
    rest = [d for d in legs.dialogs_of(session.access) if not sip.belongs(request, d)]
    of_new_leg = session.sources and len(rest) < len(legs.dialogs_of(session.access))
    if of_new_leg and sip.has_reason(request, sip.UNHEARD):
        # The handset never heard that it was moved, and will ask for its old leg again.
        rest = list(map(sip.copy_of, rest))
        session.ClearField("access")
        state.after_leg_change(session)
        return Consequence(rest, hold=True, note="holding the remote leg: nobody has the new leg")
    if sip.belongs(request, session.access.dialog):
        if lost or (session.sources and sip.has_reason(request, sip.CS_LEG_CLEARED)):
            session.ClearField("access")
            state.after_leg_change(session)
            why = "the bearer is lost" if lost else "the CS leg was cleared early"
            return Consequence(hold=True, note=f"holding the remote leg: {why}")
    elif not any(sip.belongs(request, d) for d in (session.remote, session.access.control)):
        return None
    ended = remove(session)
    dialogs = [ended.remote, *legs.access_dialogs(ended)]
    return Consequence(byes=[dialog for dialog in dialogs if not sip.belongs(request, dialog)])


def take_offer(session: AnchoredSession, request: SipRequest) -> Consequence | None:
    then = Consequence()
    if session.state == state.RINGING or legs.owes_ack(session):
        return then
    for index, source in enumerate(session.sources):
        if sip.belongs(request, source.dialog):
            if not sip.has_reason(request, sip.HANDOVER_CANCELLED):
                return then
            # Copies, since the leg that they are part of is about to be overwritten.
            then.byes = [sip.copy_of(dialog) for dialog in legs.dialogs_of(session.access)]
            then.note = "handover cancelled: back to the source leg"
            session.access.CopyFrom(source)
            del session.sources[index]
            session.ClearField("target")
            state.after_leg_change(session)
            if request.sdp.media:
                session.access.dialog.remote_sdp.CopyFrom(request.sdp)
            then.onward = legs.way_back(session.remote, session.access)
            return then
    other = other_side(session, request)
    if other is None:
        return None
    if sip.has_reason(request, sip.HANDOVER_CANCELLED) and not sip.belongs(request, session.remote):
        # The far end, and the LRF on the way to it, may have heard of the leg that failed.
        session.ClearField("target")
        state.after_leg_change(session)
        then.onward = legs.way_back(session.remote, session.access)
    elif other.call_id:
        then.onward = passed_on(session, request, other)
        then.onward.contact.CopyFrom(Contact(uri=other.local_contact))
        if request.sdp.media:
            other.local_sdp.CopyFrom(sdp.following(other.local_sdp, request.sdp))
            then.onward.sdp.CopyFrom(other.local_sdp)
    return then


def take_answer(
    session: AnchoredSession, request: SipRequest, answer: SipResponse
) -> SipResponse | None:
    for ours, other in (
        (session.access.dialog, session.remote),
        (session.remote, session.access.dialog),
    ):
        if sip.belongs(request, ours):
            if request.sdp.media:
                ours.remote_sdp.CopyFrom(request.sdp)
            if other.call_id:
                other.remote_sdp.CopyFrom(answer.sdp)
            legs.answer_on(ours, answer.sdp)
            return carried.pass_response(answer, sip.accept(request, ours))
    return None
