"""Runs in which the explorer once found a violation. Each id replays one of them."""

import pytest

from soslab.lab.api.faults import Faults
from soslab.lab.exploration.faults import Fault
from soslab.lab.exploration.replay import replay
from soslab.lab.exploration.run import run_once
from soslab.lab.exploration.subject import Subject, parse_id
from soslab.lab.labfile.definition import layers_of
from soslab.lab.scenario import file
from support import run_until

FOUND = {
    "a second attempt in CS is taken for a transfer": (
        "alt2c-transfer~0~sender-frozen-after.ecscf.lrf.Retrieve_Location.1",
        "misrouted",
    ),
    "the PSAP hangs up while the handset attaches to CS": (
        "alt3-transfer~0~late.msc.hss.UpdateLocation.1+psap-hangs-up.msc.hss.UpdateLocation.1",
        "degraded",
    ),
    "CS cannot authorise a caller who must be authorised": (
        "alt4-transfer~0~sender-killed-after.hss.epc.ULA.1",
        "degraded",
    ),
    "the anchor asks for a new leg whose answer is still on its way": (
        "srvcc-handover~584869492x2~lost.eatf=2.ecscf=2.re-INVITE.1",
        "silent",
    ),
    "the anchor has moved the call, and the handset was told that it failed": (
        "alt2a-transfer~0~reply-lost.mgcf.icscf.INVITE.1",
        "silent",
    ),
    "the HLR is away at a location query": (
        "alt2a-transfer~0~sender-killed-after.hss.msc.UpdateLocation_ack.1",
        "degraded",
    ),
    "the MME fails on a location query": ("alt1-transfer-gm~0~refused.gmlc.epc.PLR.2", "degraded"),
    "an answer crosses the release of its circuit": (
        "alt3-imrn-timeout~702158932~receiver-frozen-before.icscf.mgcf.404.1",
        "degraded",
    ),
    "a caller whose transfer failed walks out of WLAN": (
        "drvcc-transfer~0~sender-killed-after.icscf.eatf.INVITE.1",
        "dropped",
    ),
    "the handset gives up a bearer that the PSAP has answered": (
        "alt1-cs-ps-control~0~sender-killed-before.msc.redis.call.1",
        "degraded",
    ),
    "the LRF cannot be told that a transfer failed": (
        "alt2a-transfer~0~receiver-frozen-before.psap.ecscf.200.2",
        "degraded",
    ),
    "the answer on a control channel is lost": (
        "alt1-transfer-gm~0~reply-lost.ue.pcscf.INVITE.2",
        "silent",
    ),
    "the handset never hears of its CS leg": (
        "alt2-imrn-failure~0~reply-lost.ue.msc.EMERGENCY_SETUP.1",
        "lost",
    ),
    "a failed transfer makes a call at another anchor": (
        "alt1-another-anchor~95736986~sender-killed-after.icscf.second-eatf.INVITE.1",
        "degraded",
    ),
    "the call taker hangs up an answer that nobody heard": (
        "alt1-ims-origination~201570994~receiver-killed-before.mgcf.ecscf.183.1"
        "+psap-hangs-up.pcscf.pcrf.STR.1",
        "degraded",
    ),
    "the gateway dies while it releases the old leg": (
        "alt2-procedure-d~547034633~sender-killed-before.mgcf.msc.REL.1",
        "fine",
    ),
    "the MSC dies while it releases the old leg": (
        "alt3-no-sim~699182361~sender-killed-after.msc.redis.call.2",
        "degraded",
    ),
    "the GMLC has no key for a call that dials the anchor": (
        "alt1-cs-ussd-control~514705970~sender-frozen-before.gmlc.redis.lease.1",
        "misrouted",
    ),
    "a frozen ECS sends its INVITE after the call has moved": (
        "ecs-proxy~964955848~sender-frozen-before.lrf.ecscf.100.1",
        "degraded",
    ),
    "a frozen MSC has an answer for a caller who has tried IMS since": (
        "domain-table-h1~618882863~sender-frozen-before.msc.redis.call.1",
        "lost",
    ),
    "an anchor has missed a hold in CS": (
        "vcc-held-and-waiting~267981492~sender-killed-after.vcc.scscf.ACK.1",
        "degraded",
    ),
    "the user never heard the answer to a second call": (
        "vcc-conference~424381470~sender-frozen-before.pcscf.redis.call.2",
        "lost",
    ),
    "a call that moved while it rang is tried again in CS": (
        "srvcc-cancelled-while-ringing~249448334~sender-killed-after.ecscf.pcscf.200.1",
        "degraded",
    ),
    "the PSAP refuses the way back to the leg that has the call": (
        "srvcc-msc-waits~320752217~receiver-frozen-before.lrf.ecscf.Ack.1",
        "fine",
    ),
    "the MSC fails on a DISCONNECT": (
        "vcc-line-identity~186720993~refused.ue.msc.DISCONNECT.1",
        "fine",
    ),
    "the ACK of a transfer dies with its gateway": (
        "alt3-from-wlan~679102140~sender-killed-after.mgcf.msc.ANM.1",
        "fine",
    ),
    "the LRF's one use of an IMRN is lost": (
        "alt2-imrn-failure~845142761~reply-lost.lrf.gmlc.LCS_Service_Request.1",
        "degraded",
    ),
    "a set-up with an IMRN is sent again": (
        "alt2-cs-origination~931420268x2~sender-killed-after.ecscf.psap.INVITE.1",
        "fine",
    ),
    "a transfer with an IMRN is sent again": (
        "alt3-no-sim~578407486x2~sender-killed-before.eatf.redis.timer.5",
        "fine",
    ),
    "a frozen MSC goes on with a handover that another has finished": (
        "srvcc-handover~392013627x2~sender-frozen-after.msc.epc=2.PS_to_CS_Response.1",
        "degraded",
    ),
    "the call taker hangs up an answer whose anchor has died": (
        "location-fixed-line~523539491x2~psap-hangs-up.psap.ecscf=2.180.1+sender-killed-after.eatf.ecscf=2.180.1",
        "degraded",
    ),
    "the MSC's word of the handset's arrival meets a frozen I-CSCF": (
        "ecs-proxy~759165436~receiver-frozen-before.msc.icscf.ACK.1+lost.ecscf.pcscf.BYE.1",
        "fine",
    ),
    "the bearer is cleared while the control channel is answered": (
        "alt1-transfer-gm~0~psap-hangs-up.ecscf.psap.re-INVITE.1",
        "degraded",
    ),
    "a frozen ECS sends its INVITE after the call has dropped": (
        "ecs-proxy~964955848~receiver-killed-after.pcscf.redis.binding.1+sender-frozen-before.lrf.ecscf.100.1",
        "dropped",
    ),
}

# In each, the PSAP hangs up while the handset's set-up is on its way.
CROSSED = [
    "alt3-transfer~0~psap-hangs-up.ue.msc.EMERGENCY_SETUP.1",
    "alt3-transfer~0~psap-hangs-up.eatf.msc.SLR_ack.1",
    "alt1-transfer-emergency-setup~129431894~psap-hangs-up.hss.msc.UpdateLocation_ack.1",
]


@pytest.mark.parametrize("run_id", CROSSED)
@pytest.mark.parametrize("indicated", [False, True])
def test_only_an_unmarked_transfer_rings_a_psap_that_has_hung_up(run_id, indicated):
    subject, seed, faults = parse_id(run_id)
    subject.layers = layers_of(None, {"transfers": {"indicate_transfer": indicated}})
    run, _ = replay(subject, seed, faults)
    assert {check for check, _ in run.violations} == (set() if indicated else {2})


@pytest.mark.parametrize("name", FOUND)
def test_no_rule_is_broken_when(name):
    run_id, outcome = FOUND[name]
    subject, seed, faults = parse_id(run_id)
    run, _ = replay(subject, seed, faults)
    assert run.faults == faults
    assert (run.violations, run.outcome) == ([], outcome)


def test_a_violation_says_when_both_copies_of_a_record_were_lost():
    faults = "receiver-killed-after.pcscf.redis.call.1+sender-killed-before.eatf.icscf.200.2"
    run, _ = replay(*parse_id(f"srvcc-repeated-invite~513019224~{faults}"))
    assert run.violations
    assert all("eatf died with writes" in text for _, text in run.violations)


@pytest.mark.parametrize("hangs_up", [False, True])
def test_a_bearer_that_could_not_be_set_up_comes_later_if_the_call_still_lives(simulated, hangs_up):
    lab, faults = simulated, Faults(simulated)
    faults.link("fail", "pcrf", "epc")
    call = lab.dial()
    if hangs_up:
        call.hang_up()
    faults.clear()
    lab.sleep(2)
    if not hangs_up:
        assert call.hand_over().succeeded
        call.hang_up()
    report = lab.audit([call.trace])
    assert (list(report.violations), list(report.losses)) == ([], ["no_bearer"])


def test_a_call_that_fell_back_to_cs_is_not_taken_for_anchored(simulated):
    lab = simulated
    lab.apply(settings={"psaps": {"north": {"behaviour": "ring"}}})
    call = lab.dial(until="ringing")
    assert call.attempt.anchored
    lab.apply(settings={"psaps": {"north": {"behaviour": "answer"}}})
    Faults(lab).kill("pcscf")
    run_until(lab, lambda: call.state == "connected")
    assert call.attempt.second_attempt
    assert not call.attempt.anchored


def test_a_call_is_charged_once_though_redis_freezes_at_its_end():
    subject = Subject(file.find("vcc-terminate-cs"))
    seen = run_once(subject, 0, first=True).seen
    writes = [point for point, _ in seen if point[:3] == ("vcc", "redis", "sessions")]
    for point in writes[-2:]:
        assert run_once(subject, 0, [Fault("receiver-frozen-after", point)]).violations == []


def test_the_export_has_a_charging_record_once_though_it_was_written_twice(simulated):
    lab = simulated
    lab.dial().hang_up()
    lab.sleep(1)
    (record,) = lab.charging()
    again = (f"{record.anchor}:charging".encode(), b"MAXLEN", b"~", b"100", b"*", b"e")
    lab.client.world.store.memory.do_xadd(*again, record.SerializeToString())
    assert list(lab.charging()) == [record]


@pytest.mark.parametrize(("continuity", "away"), [("alt3", "redis"), ("alt4", "eatf")])
@pytest.mark.parametrize("indicated", [False, True])
def test_only_an_indicated_transfer_is_never_taken_for_a_new_call(
    simulated, continuity, away, indicated
):
    lab = simulated
    lab.apply(settings={"continuity": continuity, "transfers": {"indicate_transfer": indicated}})
    call = lab.dial()
    lab.client.world.act("kill", away)
    call.hand_over()
    lab.client.world.act("start", away)
    lab.sleep(5)
    assert len(call.psap_calls) == (1 if indicated else 2)
