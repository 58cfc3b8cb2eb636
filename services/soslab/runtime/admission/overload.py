"""Overload control: new work is refused where it enters, the least important first.

The signal is how long frames wait before they are read. Messages of calls that are already up,
such as handovers and releases, are never refused.
"""

import math
from typing import Any

from soslab.core.signalling import ops, service_urns
from soslab.core.signalling.identities import number_of
from soslab.core.signalling.ops import Op
from soslab.core.signalling.refusals import refusal
from soslab.pb.map_pb2 import VCC_INDICATION_DOMAIN_TRANSFER
from soslab.runtime.admission.queue_delay import Pressure
from soslab.runtime.base import clock

# The functions that bring new work.
CALLERS = ("ue", "sipgw")
NEW_WORK = (ops.ATTACH, ops.PDN_CONNECTIVITY, ops.REGISTER, ops.INVITE, ops.EMERGENCY_SETUP)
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
# The emergency share is (target / wait) to this power. A steeper one swings more.
_STEEPNESS = 1.5
# Windows over the target before the first emergency call is refused, and windows under it
# before that patience is back.
_PATIENCE, _CALM = 5, 15
# A caller in CS has no other domain left to try, and costs less than one in IMS.
_CS_WEIGHT = 2
# At this wait a storm has begun, and emergency calls will queue behind all that is still let in.
_SWAMPED_MS = 50


class _Gate:
    """Admits a share of the requests."""

    def __init__(self) -> None:
        self.share = 1.0
        self.offered = 0

    def admits(self, weight: float) -> bool:
        self.offered += 1
        return self.share >= 1 or clock.random() < self.share * weight


class _OrdinaryGate(_Gate):
    """The share goes on falling for as long as the wait is over the target."""

    def __init__(self) -> None:
        super().__init__()
        self._was_over = False

    def adjust(self, wait_ms: float) -> None:
        error = (_ORDINARY_MS - wait_ms) / _ORDINARY_MS
        if error >= 0:
            self.share = min(self.share + (0.02 + 0.15 * self.share) * error, 1.0)
        elif self._was_over or self.share < 1:
            self.share *= 1 + 0.2 * max(error, -1.5)
        self._was_over = error < 0


class _EmergencyGate(_Gate):
    """The share follows the present wait.

    One that went on falling would refuse nearly all while a backlog drains, and the gates of
    packet and CS access, which feel different waits, would drift until one had all the calls.
    """

    def __init__(self) -> None:
        super().__init__()
        self._wait_ms = 0.0
        self._windows_over = self._windows_under = 0

    def adjust(self, wait_ms: float, elapsed: float, may_refuse: bool) -> None:
        self._wait_ms = _smoothed(self._wait_ms, wait_ms, elapsed, _WINDOW_S)
        if elapsed > _CALM * _WINDOW_S:
            self._windows_over = 0
        self.share = 1.0
        if may_refuse and self._wait_ms > _EMERGENCY_MS:
            self._windows_over, self._windows_under = self._windows_over + 1, 0
            if self._windows_over > _PATIENCE:
                self.share = (_EMERGENCY_MS / self._wait_ms) ** _STEEPNESS
        else:
            self._windows_under += 1
            if self._windows_over <= _PATIENCE or self._windows_under > _CALM:
                self._windows_over = 0


def _smoothed(mean: float, value: float, elapsed: float, over_s: float) -> float:
    return mean + (value - mean) * (1 - math.exp(-elapsed / over_s))


class Overload:
    def __init__(self) -> None:
        self.enabled = True
        self.pressure = Pressure()
        # In some architectures a transfer is an EMERGENCY SETUP like any other.
        self.transfers_look_new = False
        self._ordinary = _OrdinaryGate()
        self._emergency = _EmergencyGate()
        self._window_end = self._mean_rate = 0.0

    def refusal(self, op: Op[Any, Any], request: Any) -> Any:
        """The reply that turns this request away, or None to serve it."""
        emergency = self._is_emergency(op, request) if self.enabled else None
        if emergency is None:
            return None
        if (now := clock.monotonic()) > self._window_end:
            self._adjust(now)
        gate = self._emergency if emergency else self._ordinary
        if gate.admits(_CS_WEIGHT if op is ops.EMERGENCY_SETUP else 1):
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
        self._mean_rate = _smoothed(self._mean_rate, rate, elapsed, _MEAN_S)
        wait_ms, busy = self.pressure.wait_ms, self._mean_rate > _BUSY_RATE
        # Emergency calls are refused only when refusing ordinary work can give no more, and they
        # are enough of the load for it to help.
        nothing_else = self._ordinary.share * self._ordinary.offered < 0.1 * offered
        worthwhile = self._emergency.offered > 0.25 * offered
        self._emergency.adjust(wait_ms, elapsed, busy and nothing_else and worthwhile)
        # A function that is far behind gets here seldom, and makes up the windows that it missed.
        for _ in range(min(int(elapsed / _WINDOW_S), 10) if wait_ms > _ORDINARY_MS else 1):
            self._ordinary.adjust(wait_ms)
        if wait_ms >= _SWAMPED_MS and self._ordinary.share < 1:
            self._ordinary.share /= 3
        if not busy:
            self._ordinary.share = 1.0
        self._ordinary.offered = self._emergency.offered = 0
        self._window_end = now + _WINDOW_S

    def _is_emergency(self, op: Op[Any, Any], request: Any) -> bool | None:
        """None for what is not new work, or is past the point where refusing it saves much."""
        if op is ops.ATTACH or op is ops.PDN_CONNECTIVITY:
            return True if request.emergency else None
        if op is ops.REGISTER:
            return None if request.contact.sos or request.authorization.response else False
        if op is ops.INVITE and not request.to_tag:
            uri = request.request_uri
            if service_urns.is_emergency_urn(uri) or len(number_of(uri)) <= 3:
                # An emulated handset was admitted when it attached. The trunk brings transfers.
                return True if request.via[:1] == ["sipgw"] and request.received else None
            return False if request.received and not uri.startswith("sip:vdi") else None
        if op is ops.EMERGENCY_SETUP:
            transfer = self.transfers_look_new or request.vcc == VCC_INDICATION_DOMAIN_TRANSFER
            return None if transfer else True
        return None
