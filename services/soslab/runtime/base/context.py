"""What a handler knows without being told: which call it serves, and who asked."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Generic, TypeVar

from soslab.core.signalling.identities import new_id

R = TypeVar("R")

TRACE: ContextVar[str] = ContextVar("trace", default="")
SENDER: ContextVar[str] = ContextVar("sender", default="")
# A function, and what picks its replica for this task in place of the trace.
AFFINITY: ContextVar[tuple[str, str]] = ContextVar("affinity", default=("", ""))
# The sender of a request that names none of the lab's functions.
OUTSIDE = "outside"
# The gRPC metadata that carries the two.
TRACE_KEY = "soslab-trace"
SENDER_KEY = "soslab-from"
# The first letter of a trace id says whether messages are recorded, so the choice travels with it.
RECORDED = "t"
# The second says whether the call has RTP.
_TALKS = "v"


def new_trace(recorded: bool = True, talk: bool = False) -> str:
    return f"{RECORDED if recorded else 'u'}{_TALKS * talk}{new_id()}"


def talks(trace: str) -> bool:
    return trace[1:2] == _TALKS


def is_recorded(trace: str) -> bool:
    return trace[:1] == RECORDED


class Signal:
    """Something that happens once, such as a caller giving up."""

    __slots__ = ("_callbacks", "fired")

    def __init__(self) -> None:
        self.fired = False
        self._callbacks: list[Callable[[], object]] = []

    def fire(self) -> None:
        if not self.fired:
            self.fired = True
            callbacks, self._callbacks = self._callbacks, []
            for callback in callbacks:
                callback()

    def forget(self) -> None:
        """For one that no longer matters, since its callbacks tend to make a cycle with it."""
        self._callbacks = []

    def on(self, callback: Callable[[], object]) -> None:
        if self.fired:
            callback()
        else:
            self._callbacks.append(callback)

    def off(self, callback: Callable[[], object]) -> None:
        if callback in self._callbacks:
            self._callbacks.remove(callback)


class Stream(Generic[R]):
    """A streaming handler's way to send the replies before the last."""

    __slots__ = ("cancelled", "send")

    def __init__(self, send: Callable[[R], None], cancelled: Signal) -> None:
        self.send = send
        # Fires when the caller cancels or vanishes.
        self.cancelled = cancelled
