"""SIP responses and dialogs (RFC 3261 8.2.6 and 12)."""

from typing import Any, TypeVar

from google.protobuf.message import Message

from soslab.core.base.topology import FUNCTIONS, function_of
from soslab.core.signalling import sdp
from soslab.core.signalling.identities import new_id
from soslab.pb.records_pb2 import Dialog
from soslab.pb.sip_pb2 import Contact, Reason, SipRequest, SipResponse

M = TypeVar("M", bound=Message)

# How many contacts one identity may have registered. A further one displaces the oldest.
MAX_CONTACTS = 8

PHRASES = {
    100: "Trying",
    180: "Ringing",
    181: "Call Is Being Forwarded",
    183: "Session Progress",
    199: "Early Dialog Terminated",
    200: "OK",
    202: "Accepted",
    300: "Multiple Choices",
    380: "Alternative Service",
    400: "Bad Request",
    401: "Unauthorized",
    403: "Forbidden",
    404: "Not Found",
    405: "Method Not Allowed",
    408: "Request Timeout",
    413: "Request Entity Too Large",
    415: "Unsupported Media Type",
    416: "Unsupported URI Scheme",
    420: "Bad Extension",
    422: "Session Interval Too Small",
    469: "Bad Info Package",
    480: "Temporarily Unavailable",
    481: "Call/Transaction Does Not Exist",
    482: "Loop Detected",
    483: "Too Many Hops",
    484: "Address Incomplete",
    486: "Busy Here",
    487: "Request Terminated",
    488: "Not Acceptable Here",
    489: "Bad Event",
    491: "Request Pending",
    500: "Server Internal Error",
    501: "Not Implemented",
    502: "Bad Gateway",
    503: "Service Unavailable",
    504: "Server Time-out",
    580: "Precondition Failure",
    603: "Decline",
}

NO_COMMON_MEDIA = "only speech and real-time text over RTP/AVP or RTP/AVPF are taken"

# What a path that is broken, or a party that is still busy with another offer, answers.
TRY_AGAIN = (408, 491, 500, 503)

# The reasons that an anchor acts on (TS 24.237 12.5.2).
BEARER_LOST = Reason(protocol="SIP", cause=503, text="bearer lost")
HANDOVER_CANCELLED = Reason(protocol="SIP", cause=487, text="handover cancelled")
CS_LEG_CLEARED = Reason(protocol="Q.850", cause=31, text="normal, unspecified")
HANDSET_GAVE_UP = Reason(protocol="SIP", cause=408, text="the handover did not complete")
RESTARTED = Reason(protocol="SIP", cause=503, text="restarted")
UNHEARD = Reason(protocol="SIP", cause=487, text="the answer did not reach the caller")
SESSION_EXPIRED = Reason(protocol="SIP", cause=408, text="session expired")

# The actions of an alternative-service body (TS 24.229 7.6).
REGISTER_FOR_EMERGENCY = "emergency-registration"
CALL_ANONYMOUSLY = "anonymous-emergencycall"
# Ends the icid of a call that is offered to a second replica of the anchor.
SECOND_TRY = "-2"


def has_reason(request: SipRequest, reason: Reason) -> bool:
    return (request.reason.protocol, request.reason.cause) == (reason.protocol, reason.cause)


def ok(response: SipResponse) -> bool:
    return 200 <= response.status < 300


def why(response: SipResponse) -> str:
    return f"{response.status} {response.warning or response.phrase}"


def respond(request: SipRequest, status: int, warning: str = "", **fields: Any) -> SipResponse:
    return SipResponse(
        status=status,
        phrase=PHRASES.get(status, ""),
        call_id=request.call_id,
        cseq=request.cseq,
        to_tag=request.to_tag,
        warning=warning,
        **fields,
    )


def new_invite(request_uri: str, from_uri: str, contact: Contact, **fields: Any) -> SipRequest:
    fields = {"to_uri": request_uri, "call_id": new_id(), "icid": new_id()} | fields
    return SipRequest(
        request_uri=request_uri,
        from_uri=from_uri,
        from_tag=new_id()[:8],
        cseq=1,
        contact=contact,
        **fields,
    )


def copy_of(message: M) -> M:
    copy = type(message)()
    copy.CopyFrom(message)
    return copy


def same_transaction(invite: SipRequest) -> SipRequest:
    """An ACK or CANCEL for this INVITE."""
    return SipRequest(
        request_uri=invite.request_uri,
        call_id=invite.call_id,
        cseq=invite.cseq,
        from_uri=invite.from_uri,
        from_tag=invite.from_tag,
        to_uri=invite.to_uri,
        to_tag=invite.to_tag,
        via=invite.via,
        route=invite.route,
    )


def last_hop(request: SipRequest) -> str:
    """The role of the function in the top Via, or "" if it is none of the lab's."""
    return FUNCTIONS.get(request.via[0], "") if request.via else ""


def next_hop(request: SipRequest) -> str | None:
    return function_of(request.route[0] if request.route else request.request_uri)


def answering(invite: SipRequest, contact: str) -> Dialog:
    """The dialog of the side that received the INVITE."""
    return Dialog(
        call_id=invite.call_id,
        local_uri=invite.to_uri,
        local_tag=new_id()[:8],
        remote_uri=invite.from_uri,
        remote_tag=invite.from_tag,
        local_contact=contact,
        remote_target=invite.contact.uri,
        route_set=invite.record_route,
        remote_cseq=invite.cseq,
        remote_sdp=invite.sdp,
    )


def calling(invite: SipRequest, response: SipResponse) -> Dialog:
    """The dialog of the side that sent the INVITE. For a proxy, the part from itself onwards."""
    onward = len(response.record_route) - len(invite.record_route)
    return Dialog(
        call_id=invite.call_id,
        local_uri=invite.from_uri,
        local_tag=invite.from_tag,
        remote_uri=invite.to_uri,
        remote_tag=response.to_tag,
        local_contact=invite.contact.uri,
        remote_target=response.contact.uri,
        route_set=response.record_route[: max(onward, 0)][::-1],
        local_cseq=invite.cseq,
        local_sdp=invite.sdp,
        remote_sdp=response.sdp,
    )


def accept(invite: SipRequest, dialog: Dialog, status: int = 200, **fields: Any) -> SipResponse:
    """A response that opens or confirms `dialog`. A 2xx carries the dialog's SDP."""
    if status >= 200 and dialog.HasField("local_sdp"):
        fields.setdefault("sdp", dialog.local_sdp)
    contact = Contact(uri=dialog.local_contact)
    response = respond(invite, status, record_route=invite.record_route, contact=contact, **fields)
    response.to_tag = dialog.local_tag
    return response


def within(dialog: Dialog, cseq: int | None = None, **fields: Any) -> SipRequest:
    """The dialog's next request. An ACK gives the CSeq of its INVITE, and uses up none."""
    if cseq is None:
        dialog.local_cseq += 1
    return SipRequest(
        request_uri=dialog.remote_target,
        call_id=dialog.call_id,
        cseq=dialog.local_cseq if cseq is None else cseq,
        from_uri=dialog.local_uri,
        from_tag=dialog.local_tag,
        to_uri=dialog.remote_uri,
        to_tag=dialog.remote_tag,
        route=dialog.route_set,
        **fields,
    )


def belongs(request: SipRequest, dialog: Dialog) -> bool:
    """RFC 3261 12: one INVITE may open several dialogs, which differ in the far end's tag."""
    ours = request.call_id == dialog.call_id and request.to_tag == dialog.local_tag
    return ours and dialog.remote_tag in ("", request.from_tag)


def hold_offer(dialog: Dialog, hold: bool) -> SipRequest:
    dialog.local_sdp.CopyFrom(sdp.holding(dialog.local_sdp, hold))
    return within(dialog, sdp=dialog.local_sdp, contact=Contact(uri=dialog.local_contact))


def is_private(request: SipRequest) -> bool:
    return "id" in request.privacy.split(";")


def answer_within(request: SipRequest, dialog: Dialog, bearer: str) -> SipResponse:
    """A user agent's 200 to a re-INVITE or UPDATE. It takes up a new offer, if there is one."""
    if not request.HasField("sdp"):
        return respond(request, 200, contact=Contact(uri=dialog.local_contact))
    answer = sdp.answer(request.sdp, bearer)
    if sdp.is_refused(request.sdp, answer):
        return respond(request, 488, NO_COMMON_MEDIA)
    dialog.remote_sdp.CopyFrom(request.sdp)
    dialog.local_sdp.CopyFrom(sdp.following(dialog.local_sdp, answer))
    return accept(request, dialog)


def take_answer(ack: SipRequest, dialog: Dialog) -> bool:
    """For a user agent whose 2xx made the offer. True if the ACK brought an answer."""
    if taken := bool(ack.sdp.media) and belongs(ack, dialog):
        dialog.remote_sdp.CopyFrom(ack.sdp)
    return taken


def at_a_circuit(info: SipRequest) -> SipResponse:
    """A gateway's response to INFO. It acts on a call's state, and can pass nothing else on."""
    if info.state or not info.parts:
        return respond(info, 200)
    return respond(info, 469 if info.event else 415, "the call goes on over a circuit")
