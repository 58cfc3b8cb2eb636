"""Pure steps on the legs of an anchored session."""

from soslab.core.network import access_info
from soslab.core.network.continuity import STAYED, TRANSFER
from soslab.core.signalling import carried, mmtel, sdp, service_urns, sip
from soslab.core.signalling.identities import new_id
from soslab.pb.identity_pb2 import DOMAIN_CS
from soslab.pb.records_pb2 import AnchoredLeg, AnchoredSession, Dialog
from soslab.pb.sip_pb2 import Contact, Sdp, SipRequest, SipResponse
from soslab.runtime.base import clock


def new_leg(invite: SipRequest) -> AnchoredLeg:
    """The leg that an INVITE opens. The anchor fills in its own Contact."""
    connected = access_info.access_of(invite)
    return AnchoredLeg(
        dialog=sip.answering(invite, ""),
        domain=connected.domain,
        access=connected,
        opened_ns=clock.time_ns(),
    )


def restart(onward: SipRequest, contact: str) -> None:
    """Makes a request that came in on one leg the first of another."""
    onward.call_id, onward.from_tag, onward.cseq = new_id(), new_id()[:8], 1
    onward.contact.uri = contact
    del onward.via[:], onward.record_route[:]


def own(leg: AnchoredLeg, contact: str) -> None:
    for dialog in dialogs_of(leg):
        dialog.local_contact = contact


def dialogs_of(leg: AnchoredLeg) -> list[Dialog]:
    return [dialog for dialog in (leg.dialog, leg.control) if dialog.call_id]


def access_dialogs(session: AnchoredSession) -> list[Dialog]:
    return [dialog for leg in (session.access, *session.sources) for dialog in dialogs_of(leg)]


def offer_on(dialog: Dialog, offered: Sdp) -> SipRequest:
    """A request that brings another leg's SDP to this one, under this one's origin line."""
    dialog.local_sdp.CopyFrom(sdp.following(dialog.local_sdp, offered))
    return sip.within(dialog, sdp=dialog.local_sdp, contact=Contact(uri=dialog.local_contact))


def remote_update(remote: Dialog, leg: AnchoredLeg) -> SipRequest:
    """Points the far end's media at `leg`, and says how to locate the caller there."""
    request = offer_on(remote, leg.dialog.remote_sdp)
    access_info.describe(request, leg.access)
    request.feature_caps[TRANSFER] = "cs" if leg.domain == DOMAIN_CS else "ps"
    return request


def way_back(remote: Dialog, leg: AnchoredLeg) -> SipRequest:
    """The same for the leg that has kept the call."""
    request = remote_update(remote, leg)
    request.feature_caps[STAYED] = ""
    return request


def transfer_update(session: AnchoredSession, leg: AnchoredLeg, cause: SipRequest) -> SipRequest:
    """The re-INVITE of TS 24.237 table A.17.3-3, with what the new leg's INVITE carried."""
    request = remote_update(session.remote, leg)
    if is_emergency(session):
        request.p_asserted_identity.extend(session.asserted)
        request.icid, request.privacy = session.icid, "id" if session.private else "none"
        request.allow.extend(mmtel.ALLOW)
    return carried.pass_request(cause, request)


def owes_ack(session: AnchoredSession) -> bool:
    return session.HasField("owed_ack") and session.owed_ack.until_ns > clock.time_ns()


def is_emergency(session: AnchoredSession) -> bool:
    return service_urns.is_emergency_urn(session.remote.remote_uri)


def answer_on(dialog: Dialog, described: Sdp) -> None:
    """Makes the other leg's SDP this leg's next, fitted to the offer that it made, if any."""
    fitted = sdp.fitted(dialog.remote_sdp, described)
    dialog.local_sdp.CopyFrom(sdp.following(dialog.local_sdp, fitted))


def pass_answer(request: SipRequest, ours: Dialog, onward: SipRequest, other: Dialog) -> None:
    """The answer in an ACK or a PRACK goes to the leg whose response made the offer."""
    if request.sdp.media:
        ours.remote_sdp.CopyFrom(request.sdp)
        answer_on(other, request.sdp)
        onward.sdp.CopyFrom(other.local_sdp)


def passed_on(request: SipRequest, dialog: Dialog) -> SipRequest:
    """A request that makes no offer, as the next one in the other leg's dialog."""
    onward = sip.within(dialog, event=request.event, state=request.state, expires=request.expires)
    if request.HasField("reason"):
        onward.reason.CopyFrom(request.reason)
    if request.HasField("contact"):
        onward.contact.uri = dialog.local_contact
    return carried.pass_request(request, onward)


def relayed(request: SipRequest, response: SipResponse) -> SipResponse:
    """The other leg's response, as our own. It opens no dialog, and has no SDP."""
    ours = sip.respond(request, response.status, response.warning, expires=response.expires)
    ours.phrase, ours.retry_after = response.phrase, response.retry_after
    ours.unsupported.extend(response.unsupported)
    return carried.pass_response(response, ours)
