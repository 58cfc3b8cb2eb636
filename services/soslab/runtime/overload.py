"""Overload control: new work is refused where it enters, the least important first.

The signal is how long frames wait before they are read. Messages of calls that are already up,
such as handovers and releases, are never refused.
"""

import math
import random
import time
from typing import Any

from soslab.core import ops, services
from soslab.core.identities import number_of
from soslab.core.ops import Op
from soslab.core.refusals import refusal
from soslab.pb.map_pb2 import VCC_INDICATION_DOMAIN_TRANSFER
from soslab.runtime.pressure import PRESSURE

# The functions that bring new work.
CALLERS = ("ue", "sipgw")
RETRY_AFTER_S = 5
_EMM_CONGESTION, _CC_CONGESTION = 22, 42
_WINDOW_S = 0.2
# Below this many new requests a second, a slow machine is not this lab's doing.
_BUSY_RATE = 40
# Callers that are held up come in bursts. Over this time a burst is no storm, nor a lull its end.
_MEAN_S = 1
# The waits, in ms, that each kind of work is held to. At capacity the wait is about 3 ms.
_ORDINARY_MS = 4.0
_EMERGENCY_MS = 9.0
# At this wait a storm has begun, and emergency calls will queue behind all that is still let in.
_SWAMPED_MS = 50


class _Gate:
    """Admits a share of the requests. The share falls while the wait is over the target."""

    def __init__(self, target_ms: float, patience: int) -> None:
        self.share = 1.0
        self.offered = 0
        self._target_ms = target_ms
        # How many windows the wait may be over it before the first refusal.
        self._patience = patience
        self._windows_over = 0

    def adjust(self, wait_ms: float, may_fall: bool) -> None:
        error = (self._target_ms - wait_ms) / self._target_ms
        self._windows_over = self._windows_over + 1 if error < 0 and may_fall else 0
        if error >= 0:
            self.share = min(self.share + (0.02 + 0.15 * self.share) * error, 1.0)
        elif self._windows_over > self._patience or (self._windows_over and self.share < 1):
            self.share *= 1 + 0.2 * max(error, -1.5)
        self.offered = 0

    def admits(self) -> bool:
        self.offered += 1
        return self.share >= 1 or random.random() < self.share


class Overload:
    def __init__(self) -> None:
        self.enabled = True
        # In some architectures a transfer is an EMERGENCY SETUP like any other.
        self.transfers_look_new = False
        self._ordinary = _Gate(_ORDINARY_MS, patience=1)
        self._emergency = _Gate(_EMERGENCY_MS, patience=5)
        self._window_end = self._mean_rate = 0.0

    def refusal(self, op: Op[Any, Any], request: Any) -> Any:
        """The reply that turns this request away, or None to serve it."""
        emergency = self._is_emergency(op, request) if self.enabled else None
        if emergency is None:
            return None
        if (now := time.monotonic()) > self._window_end:
            self._adjust(now)
        if (self._emergency if emergency else self._ordinary).admits():
            return None
        code = 503 if op.protocol == "SIP" else _CC_CONGESTION if op.streams else _EMM_CONGESTION
        reply = refusal(op, request, code, "overloaded")
        if op.protocol == "SIP":
            reply.retry_after = RETRY_AFTER_S
        return reply

    def _adjust(self, now: float) -> None:
        offered = self._ordinary.offered + self._emergency.offered
        elapsed = now - self._window_end + _WINDOW_S
        rate = offered / elapsed
        self._mean_rate += (rate - self._mean_rate) * (1 - math.exp(-elapsed / _MEAN_S))
        wait_ms = PRESSURE.wait_ms
        # Emergency calls are refused only when refusing ordinary work can give no more, and they
        # are enough of the load for it to help.
        nothing_else = self._ordinary.share * self._ordinary.offered < 0.1 * offered
        worthwhile = self._emergency.offered > 0.25 * offered
        self._emergency.adjust(wait_ms, may_fall=nothing_else and worthwhile)
        # A function that is far behind gets here seldom, and makes up the windows that it missed.
        for _ in range(min(int(elapsed / _WINDOW_S), 10) if wait_ms > _ORDINARY_MS else 1):
            self._ordinary.adjust(wait_ms, may_fall=True)
        if wait_ms >= _SWAMPED_MS and self._ordinary.share < 1:
            self._ordinary.share /= 3
        if rate <= _BUSY_RATE:
            self._emergency.share = 1.0
        if self._mean_rate <= _BUSY_RATE:
            self._ordinary.share = 1.0
        self._window_end = now + _WINDOW_S

    def _is_emergency(self, op: Op[Any, Any], request: Any) -> bool | None:
        """None for what is not new work, or is past the point where refusing it saves much."""
        if op is ops.ATTACH or op is ops.PDN_CONNECTIVITY:
            return True if request.emergency else None
        if op is ops.REGISTER:
            return None if request.contact.sos or request.authorization.response else False
        if op is ops.INVITE and not request.to_tag:
            uri = request.request_uri
            if services.is_emergency_urn(uri) or len(number_of(uri)) <= 3:
                # An emulated handset was admitted when it attached. The trunk brings transfers.
                return True if request.via[:1] == ["sipgw"] and request.received else None
            return False if request.received and not uri.startswith("sip:vdi") else None
        if op is ops.EMERGENCY_SETUP:
            transfer = self.transfers_look_new or request.vcc == VCC_INDICATION_DOMAIN_TRANSFER
            return None if transfer else True
        return None
