"""A CS bearer with a control channel beside it (TR 23.826 6.1.4.1.2, 6.1.4.3)."""

import asyncio
from collections.abc import Callable

from soslab.core.network import continuity
from soslab.core.signalling import q850, service_urns, sip
from soslab.nf.ue import access, legs
from soslab.nf.ue.call import Call
from soslab.nf.ue.handset import Handset
from soslab.pb.cc_pb2 import CcProgress
from soslab.pb.records_pb2 import HandsetConnection, HandsetLeg
from soslab.pb.sip_pb2 import SipResponse
from soslab.procedures.pending_setups import either
from soslab.runtime.base.context import Signal

OnProgress = Callable[[HandsetLeg, CcProgress], None]


async def over_ps(
    handset: Handset,
    call: Call,
    connection: HandsetConnection,
    number: str,
    on_progress: OnProgress,
) -> tuple[HandsetLeg | None, CcProgress]:
    """With no number, the bearer waits for the E-RUA to give one (option 5)."""
    invite = legs.invite_for(handset, call, connection, call.attempt.service, control=True)
    heard = Signal()

    def control_progress(_: HandsetLeg, response: SipResponse) -> None:
        nonlocal number
        number = response.feature_caps.get(continuity.STN, number)
        heard.fire()

    def bearer_progress(leg: HandsetLeg, message: CcProgress) -> None:
        heard.fire()
        on_progress(leg, message)

    def open_control() -> asyncio.Future[tuple[HandsetLeg, SipResponse]]:
        return handset.node.spawn(legs.place_sip(handset, call, invite, control_progress))

    def open_bearer() -> asyncio.Future[tuple[HandsetLeg, CcProgress]]:
        return handset.node.spawn(legs.place_cs(handset, call, number, on_progress=bearer_progress))

    if number and handset.has_quirk("bearer-first"):
        bearer = open_bearer()
        await either(bearer, heard)
        control = open_control()
    else:
        control = open_control()
        if not number:
            await either(control, heard)
        if not number:
            return None, CcProgress(diagnostic=f"no E-RUA DN: {sip.why((await control)[1])}")
        bearer = open_bearer()

    leg, result = await bearer
    if result.type != CcProgress.TYPE_CONNECT and invite.call_id in call.legs:
        await legs.clear(handset, call, call.legs[invite.call_id], normal=not call.live)
    await control
    if result.type == CcProgress.TYPE_CONNECT and leg.id not in call.legs:
        result = CcProgress(cause=q850.NORMAL, diagnostic="the call was cleared meanwhile")
    return leg, result


async def over_ussd(
    handset: Handset, call: Call, number: str, on_progress: OnProgress
) -> tuple[HandsetLeg | None, CcProgress]:
    """With no number, the E-RUA gives one in the USSD dialogue (option 4)."""
    text = f"{continuity.USSD_CALL}{service_urns.category_of(call.attempt.service)}#"
    if number and handset.has_quirk("bearer-first"):
        sent = Signal()
        sent.on(lambda: handset.node.spawn(access.ussd(handset, text)))

        def progress(leg: HandsetLeg, message: CcProgress) -> None:
            sent.fire()
            on_progress(leg, message)

        return await legs.place_cs(handset, call, number, on_progress=progress)
    number = await access.ussd(handset, text) or number
    if not number:
        return None, CcProgress(diagnostic="no E-RUA DN came over USSD")
    return await legs.place_cs(handset, call, number, on_progress=on_progress)
