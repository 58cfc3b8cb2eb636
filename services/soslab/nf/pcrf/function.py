"""Binds a call's media to an IP-CAN session, and has the gateway give it a bearer."""

import asyncio

from soslab.core.base.topology import FUNCTIONS
from soslab.core.schema.diameter_edge import DIAMETER_GATEWAY, OUTSIDE_SESSION_S
from soslab.core.signalling import diameter_results, ops
from soslab.core.signalling.identities import imei_for
from soslab.pb import diameter_pb2 as dia
from soslab.pb.identity_pb2 import Identity
from soslab.pb.records_pb2 import IpCanSession
from soslab.runtime.base import clock
from soslab.runtime.base.errors import RpcFailed
from soslab.runtime.function import Function
from soslab.runtime.node import INSIST_S, Node
from soslab.runtime.state.records import Table
from soslab.runtime.transport.dispatch import handles

EMERGENCY_APN = "sos"
VOICE_QCI = 1
EMERGENCY_ARP, ORDINARY_ARP = 1, 9
BEARER_RELEASED = 0
TERMINATION = 3
_AGAIN_S = 0.2
# Specific-Action (TS 29.214 5.3.13).
RESOURCES_ALLOCATED, ACCESS_NETWORK_INFO = 8, 12


class Pcrf(Function):
    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self._sessions = Table(node, "session", IpCanSession)

    @handles(ops.CCR)
    async def credit_control(self, request: dia.CreditControlRequest) -> dia.DiameterAnswer:
        def update(session: IpCanSession) -> dict[str, str]:
            if request.cc_request_type == TERMINATION:
                if session.gx_session_id != request.session_id:
                    return {}
                ended = dict(session.rx_sessions)
                session.Clear()
                return ended
            session.gateway = request.origin_host
            session.gx_session_id, session.apn = request.session_id, request.called_station_id
            session.identity.CopyFrom(request.identity)
            session.user_location_info = request.user_location_info or session.user_location_info
            return {s: af for s, af in session.rx_sessions.items() if s in request.inactive_rules}

        address = request.framed_ip_address
        aborted = await self._sessions.change(address, update, self._lifetime)
        for session_id, p_cscf in aborted.items():
            abort = dia.RxSession(
                session_id=session_id, framed_ip_address=address, abort_cause=BEARER_RELEASED
            )
            if p_cscf in FUNCTIONS:
                self.node.spawn(self.node.insist(p_cscf, ops.ASR, abort))
        return dia.DiameterAnswer(result_code=diameter_results.SUCCESS)

    @handles(ops.AAR)
    async def authorize(self, request: dia.AaRequest) -> dia.AaAnswer:
        """TS 23.167 4.4 and 7.3; Q.3647 9.1, step 7b."""
        emergency = request.service_urn.lower().removeprefix("test.").partition(".")[0] == "sos"
        stands_in = request.origin_host == DIAMETER_GATEWAY and self.settings.diameter.stand_in

        def bind(session: IpCanSession) -> tuple[IpCanSession, int]:
            if not session.gx_session_id and not stands_in:
                return session, diameter_results.NO_IP_CAN_SESSION
            if request.media and session.apn == EMERGENCY_APN and not emergency:
                return session, diameter_results.NON_EMERGENCY_SESSION
            if request.media:
                session.rx_sessions[request.session_id] = request.origin_host
            return session, 0

        session, refusal = await self._sessions.change(
            request.framed_ip_address, bind, self._lifetime
        )
        if refusal:
            return dia.AaAnswer(experimental_result_code=refusal)
        answer = dia.AaAnswer(result_code=diameter_results.SUCCESS)
        if not session.gx_session_id:
            self.node.note("the lab stands in for the packet core of this address")
            session.identity.CopyFrom(self._outside_handset(request.framed_ip_address))
        if request.af_requested_data & 1:
            answer.identity.CopyFrom(session.identity)
        if request.required_access_info:
            answer.user_location_info = session.user_location_info
        if request.media and session.gx_session_id:
            rule = dia.ChargingRule(
                name=request.session_id,
                qci=VOICE_QCI,
                priority_level=EMERGENCY_ARP if emergency else ORDINARY_ARP,
                pre_emption_capability=emergency,
                media=request.media,
            )
            install = dia.ReAuthRequest(
                session_id=session.gx_session_id, charging_rule_install=rule
            )
            installed = await self.node.ask(_gateway(session), ops.RAR, install)
            if installed is None or not diameter_results.succeeded(installed):
                answer.result_code = diameter_results.UNABLE_TO_COMPLY
            if installed is None and emergency:
                self.node.spawn(self._install_later(request.framed_ip_address, install))
        if request.specific_action and request.media and diameter_results.succeeded(answer):
            self._report(request, answer)
        return answer

    async def _install_later(self, address: str, install: dia.ReAuthRequest) -> None:
        """Without its bearer an emergency call cannot be handed over, so the rule is sent again."""
        name, give_up = install.charging_rule_install.name, clock.monotonic() + INSIST_S
        while clock.monotonic() < give_up:
            await asyncio.sleep(_AGAIN_S)
            session = await self._sessions.get(address)
            if session is None or name not in session.rx_sessions:
                return
            gateway = _gateway(session)
            try:
                await self.node.call(gateway, ops.RAR, install, self.settings.timers.helper)
            except RpcFailed:
                continue
            session = await self._sessions.get(address)
            if session is None or name not in session.rx_sessions:
                # The call has ended meanwhile, and its removal may have come first.
                remove = dia.ReAuthRequest(session_id=install.session_id, charging_rule_remove=name)
                await self.node.insist(gateway, ops.RAR, remove)
            return

    def _outside_handset(self, address: str) -> Identity:
        imsi = self.settings.diameter.handsets.get(address, "")
        subscriber = self.config.subscribers.by_imsi(imsi)
        msisdn = subscriber.msisdn if subscriber else ""
        return Identity(imsi=imsi, imei=imsi and imei_for(imsi), msisdn=msisdn)

    def _report(self, request: dia.AaRequest, answer: dia.AaAnswer) -> None:
        """Tells a P-CSCF that has asked for it that the bearer is there (TS 29.214 4.4.6.7)."""
        happened = {RESOURCES_ALLOCATED, ACCESS_NETWORK_INFO if answer.user_location_info else None}
        actions = [action for action in request.specific_action if action in happened]
        if actions and request.origin_host in FUNCTIONS:
            report = dia.RxSession(
                session_id=request.session_id,
                specific_action=actions,
                user_location_info=answer.user_location_info,
            )
            self.node.spawn(self.node.ask(request.origin_host, ops.RX_RAR, report))

    @handles(ops.STR)
    async def terminate(self, request: dia.RxSession) -> dia.DiameterAnswer:
        def unbind(session: IpCanSession) -> IpCanSession | None:
            return None if session.rx_sessions.pop(request.session_id, None) is None else session

        session = await self._sessions.change(request.framed_ip_address, unbind, self._lifetime)
        if session is None:
            return dia.DiameterAnswer(result_code=diameter_results.UNKNOWN_SESSION)
        if gx := session.gx_session_id:
            remove = dia.ReAuthRequest(session_id=gx, charging_rule_remove=request.session_id)
            await self.node.insist(_gateway(session), ops.RAR, remove)
        return dia.DiameterAnswer(result_code=diameter_results.SUCCESS)

    def _lifetime(self, session: IpCanSession) -> float:
        timers = self.settings.timers
        if session.gateway or DIAMETER_GATEWAY in session.rx_sessions.values():
            return OUTSIDE_SESSION_S
        if session.rx_sessions:
            return timers.session
        return (
            timers.emergency_registration if session.apn == EMERGENCY_APN else timers.registration
        )


def _gateway(session: IpCanSession) -> str:
    return session.gateway if session.gateway in FUNCTIONS else "epc"
