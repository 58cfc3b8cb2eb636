"""What one handed-over call may cost, in counts that do not drift with the machine."""

import gc
import sys
from collections import Counter

from soslab import Lab
from soslab.core.signalling import ops
from soslab.pb.handsets_pb2 import DialRequest, HandOverRequest, HandsetId

CALLS = 20
# Redis commands include those inside scripts. Python calls are those into the lab's own code.
COMMANDS, ROUND_TRIPS, PYTHON_CALLS = 64, 58, 4300


def one_call(lab):
    imei = lab.client.call(ops.DIAL, DialRequest(sampled=True)).identity.imei
    lab.sleep(1)
    assert lab.client.call(ops.HAND_OVER, HandOverRequest(imei=imei)).transfers[0].succeeded
    lab.sleep(0.02)
    lab.client.call(ops.HANG_UP, HandsetId(imei=imei))
    lab.sleep(0.02)


def test_a_call_keeps_to_its_budget():
    counts = Counter()

    def count(frame, event, _):
        path, name = frame.f_code.co_filename, frame.f_code.co_name
        if event == "call" and "/soslab/" in path.replace("\\", "/"):
            if path.endswith("memory.py"):
                counts["commands"] += name == "execute"
            elif path.endswith("store.py"):
                counts["round trips"] += name == "serve"
            elif "simulation" not in path and "site-packages/" not in path:
                counts["python"] += 1

    with Lab.simulate(settings={"trace_sample": 0}) as lab:
        one_call(lab)
        sys.setprofile(count)
        try:
            for _ in range(CALLS):
                one_call(lab)
        finally:
            sys.setprofile(None)
    print({name: total / CALLS for name, total in counts.items()})
    assert COMMANDS / 2 < counts["commands"] / CALLS <= COMMANDS
    assert ROUND_TRIPS / 2 < counts["round trips"] / CALLS <= ROUND_TRIPS
    assert PYTHON_CALLS / 2 < counts["python"] / CALLS <= PYTHON_CALLS


def test_a_call_leaves_no_cycle_for_the_collector_to_stop_everything_for():
    with Lab.simulate(settings={"trace_sample": 0}) as lab:
        one_call(lab)
        gc.collect()
        gc.set_debug(gc.DEBUG_SAVEALL)
        try:
            one_call(lab)
            gc.collect()
            left = Counter(type(each).__name__ for each in gc.garbage)
        finally:
            gc.set_debug(0)
            gc.garbage.clear()
    assert not left.keys() & {"Signal", "Invite", "Ringing", "SipRequest"}
