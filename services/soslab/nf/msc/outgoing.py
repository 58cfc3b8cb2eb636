"""The network side of a call from a handset: by ISUP, or from an enhanced MSC by SIP."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from soslab.core.base.topology import NODE_NUMBERS, route_to, uri_of
from soslab.core.network import continuity
from soslab.core.network.psaps import routable
from soslab.core.signalling import mmtel, ops, q850, sdp, sip
from soslab.core.signalling.identities import ANONYMOUS, instance_id, new_id, tel_uri
from soslab.nf.msc.calls import MGW, Calls
from soslab.pb.isup_pb2 import Iam
from soslab.pb.location_pb2 import Location
from soslab.pb.records_pb2 import Circuit, Dialog, MscCall
from soslab.pb.sip_pb2 import Contact, SipRequest, SipResponse
from soslab.procedures import isup, media
from soslab.procedures.pending_setups import too_slow
from soslab.procedures.sip import RINGING_S, Invite
from soslab.procedures.speech import Stopwatch
from soslab.runtime.base.context import Signal
from soslab.runtime.function import Part

# 487 is what a transfer comes to when a proxy on its way has died.
_NO_WAY = (408, 487, 491, 503)
_TRIES, _PAUSE_S = 3, 0.05


class Cleared(NamedTuple):
    """Why a call was not connected."""

    cause: int
    why: str


@dataclass
class Outgoing:
    reference: str
    call: MscCall
    cancelled: Signal
    ringing: Callable[[], None]
    text: bool = False
    # The service URN, for a call that the MSC knows to be an emergency.
    service: str = ""
    # The key of the GMLC's record.
    esrk: str = ""
    location: Location | None = None
    clir: bool = False
    connected_number: str = ""
    early_dialog: Dialog | None = None

    @property
    def bearer(self) -> str:
        return sdp.bearer_for(MGW, self.reference)


class Network(Part):
    """Each method connects the call and fills in its record, or says why not."""

    def __init__(self, calls: Calls) -> None:
        super().__init__(calls.node)
        self._calls = calls
        self._stopwatch = Stopwatch()
        self.node.dispatcher.add(self._stopwatch)

    async def to_anchor(
        self, out: Outgoing, number: str, to_uri: str = "", transfer: bool = False
    ) -> Cleared | None:
        if self.config.continuity.msc_speaks_sip and self.node.name == "msc":
            invite = self._invite(out, tel_uri(routable(number)), "icscf")
            invite.to_uri = to_uri or invite.to_uri
            if transfer:
                invite.contact.features[continuity.TRANSFER] = ""
            return await self._by_sip(out, invite)
        iam = self._iam(out, routable(number))
        return await self._by_isup(out, "mgcf", iam, out.cancelled, out.ringing)

    async def transfer(self, out: Outgoing) -> Cleared | None:
        """SRVCC's session transfer. A way that is silent or out of service is tried again, which
        leads to another I-CSCF if there is one (RFC 3263 4.3). An answer from IMS is final.
        """
        number = routable(self.settings.e_stn_sr)
        if not self.config.continuity.msc_speaks_sip:
            iam = self._iam(out, number)
            # Only the SRVCC IAM has a place for the IMEI (TS 29.205).
            iam.imei = out.call.identity.imei
            return await self._supervised(
                out, "mgcf", iam, self.settings.timers.transaction, RINGING_S
            )
        for tries_left in reversed(range(_TRIES)):
            response = await self._try_transfer(out, self._invite(out, tel_uri(number), "icscf"))
            if response.status not in _NO_WAY or out.cancelled.fired or not tries_left:
                break
            self.node.note(f"trying the transfer again: {sip.why(response)}")
            await asyncio.sleep(_PAUSE_S)
        return (
            None if sip.ok(response) else Cleared(q850.from_sip(response.status), sip.why(response))
        )

    async def _try_transfer(self, out: Outgoing, invite: SipRequest) -> SipResponse:
        def progress(response: SipResponse) -> None:
            out.early_dialog = sip.calling(invite, response)
            out.ringing()

        self._calls.trying[out.reference] = invite.call_id
        try:
            response = await self._calls.sip.invite_within(
                Invite(invite, progress, out.cancelled),
                invite,
                self.settings.timers.transaction / 2,
                RINGING_S,
                unwanted=sip.CS_LEG_CLEARED,
            )
        finally:
            del self._calls.trying[out.reference]
        if sip.ok(response):
            out.call.dialog.CopyFrom(sip.calling(invite, response))
            media.agreed(self.node, out.call.dialog)
            self._stopwatch.note_answer(out.bearer, response.sdp)
            self._calls.sip.ack(out.call.dialog)
            out.call.dialog.local_cseq += out.early_dialog is not None
        return response

    async def to_ecscf(self, out: Outgoing, vcc: bool, transfer: bool) -> Cleared | None:
        """TR 23.826 6.4.3.3, step 5; 6.4.3.4, step 5."""
        await self._register(out)
        invite = self._invite(out, out.service, "ecscf")
        invite.resource_priority = "esnet.1"
        if vcc:
            invite.contact.features[continuity.VCC] = ""
        if transfer:
            invite.contact.features[continuity.TRANSFER] = ""
        return await self._by_sip(out, invite)

    async def to_number(self, out: Outgoing, number: str) -> Cleared | None:
        peer = "pstn" if self.config.numbering.is_line(number) else "mgcf"
        iam = self._iam(out, number)
        iam.presentation_restricted = out.clir
        return await self._by_isup(out, peer, iam, out.cancelled, out.ringing)

    async def to_psaps(self, out: Outgoing, first: str) -> Cleared | None:
        """A plain CS emergency call, which goes on to the next PSAP if one does not take it."""
        psaps, cleared = self.config.psaps, None
        names = psaps.with_fallbacks(first) if self.settings.safeguards.next_psap else [first]
        for index, name in enumerate(names):
            if cleared is not None:
                self.node.lose("other_psap", f"next PSAP, {name}: {cleared.why}")
            iam = self._iam(out, routable(psaps.esrn(name)))
            # A circuit that was released is not used again.
            iam.circuit += f".{index}" if index else ""
            peer = "mgcf" if psaps.outside_uri(name) else "psap"
            answer_s = RINGING_S if name == names[-1] else self.settings.timers.psap_answer
            cleared = await self._supervised(
                out, peer, iam, self.settings.timers.psap_response, answer_s
            )
            if cleared is None or out.cancelled.fired:
                break
        return cleared

    async def _supervised(
        self, out: Outgoing, peer: str, iam: Iam, respond_s: float, answer_s: float
    ) -> Cleared | None:
        give_up, heard = Signal(), Signal()
        out.cancelled.on(give_up.fire)
        heard.on(out.ringing)
        sent = self.node.spawn(self._by_isup(out, peer, iam, give_up, heard.fire))
        if slow := await too_slow(sent, heard, respond_s, answer_s):
            give_up.fire()
            return Cleared(q850.TIMER_EXPIRED, slow)
        return sent.result()

    async def _by_isup(
        self, out: Outgoing, peer: str, iam: Iam, cancelled: Signal, ringing: Callable[[], None]
    ) -> Cleared | None:
        result = await self._calls.trunks.place(peer, iam, ringing, cancelled)
        if result.type != isup.ANM:
            return Cleared(result.cause, result.diagnostic or f"cause {result.cause}")
        out.call.circuit.CopyFrom(Circuit(id=iam.circuit, peer=peer))
        if peer == "psap":
            media.tell(self.node, circuit=out.bearer)
        out.connected_number = result.connected_number
        return None

    async def _by_sip(self, out: Outgoing, invite: SipRequest) -> Cleared | None:
        def progress(response: SipResponse) -> None:
            if response.status > 100:
                out.ringing()

        response = await self._calls.sip.invite(invite, progress, out.cancelled)
        if not sip.ok(response):
            return Cleared(q850.from_sip(response.status), sip.why(response))
        out.call.dialog.CopyFrom(sip.calling(invite, response))
        media.agreed(self.node, out.call.dialog)
        self._calls.sip.ack(out.call.dialog)
        return None

    def _iam(self, out: Outgoing, called: str) -> Iam:
        return Iam(
            circuit=out.reference,
            called_party_number=called,
            calling_party_number=self._calling_number(out),
            calling_partys_category=q850.EMERGENCY_CALL if out.service else q850.ORDINARY_CALL,
            generic_digits=out.esrk,
            bearer=out.bearer,
            text_telephony=out.text,
        )

    def _calling_number(self, out: Outgoing) -> str:
        number = out.call.identity.msisdn
        shown = number.startswith("+") or self.settings.policy.non_dialable_callback
        return number if shown else ""

    def _invite(self, out: Outgoing, request_uri: str, hop: str) -> SipRequest:
        number = self._calling_number(out)
        invite = sip.new_invite(
            request_uri,
            tel_uri(number) if number else ANONYMOUS,
            self._contact(out),
            route=[route_to(hop)],
            p_asserted_identity=[tel_uri(number)] if number else [],
            p_access_network_info=f"{out.call.cell};network-provided",
            serving_node=NODE_NUMBERS[self.node.name],
            geolocation=[f"tel:{out.esrk}"] if out.esrk else [],
            pidf_lo=out.location,
            sdp=media.offer(out.bearer, out.text),
            privacy="none",
        )
        invite.MergeFrom(mmtel.OF_AN_MSC)
        return invite

    def _contact(self, out: Outgoing) -> Contact:
        device = instance_id(out.call.identity.imei)
        return Contact(
            uri=f"{uri_of(self.node.name, out.reference)};gr={device}", instance_id=device
        )

    async def _register(self, out: Outgoing) -> None:
        """TR 23.826 6.4.3.1. The call goes on whatever the answer: CS has authenticated it."""
        subscriber = self.config.subscribers.by_imsi(out.call.identity.imsi)
        if subscriber is None or subscriber.s8hr:
            return
        identity = f"sip:{subscriber.private_identity}"
        contact = self._contact(out)
        contact.uri, contact.sos = uri_of(self.node.name, subscriber.imsi), True
        request = SipRequest(
            request_uri=f"sip:{subscriber.domain}",
            call_id=new_id(),
            cseq=1,
            from_uri=identity,
            from_tag=new_id()[:8],
            to_uri=identity,
            contact=contact,
            route=[route_to(subscriber.home_function("icscf"))],
            expires=self.settings.timers.emergency_registration,
        )
        await self._calls.sip.request(ops.REGISTER, request, timeout=self.settings.timers.helper)
