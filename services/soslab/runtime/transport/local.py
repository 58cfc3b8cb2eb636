"""Links between functions that share a process. They fail as links over a network do."""

import asyncio
import contextvars
import math
from functools import partial

from soslab.runtime.base.context import Signal
from soslab.runtime.base.errors import LinkDown, RpcFailed, Unready, timed_out
from soslab.runtime.transport.dispatch import Dispatcher
from soslab.runtime.transport.link_client import PATIENT_S, SILENT_TICKS, TICK_S, Progress


class Endpoint:
    """One life of one replica, as its neighbours in the process see it."""

    def __init__(self, fabric: "Fabric", dispatcher: Dispatcher) -> None:
        self.fabric = fabric
        self.dispatcher = dispatcher
        self.alive = True
        # Its handlers start from this, and not from their caller's.
        self.context = contextvars.copy_context()
        self.tasks: dict[Request, asyncio.Task[None]] = {}
        self.incoming: dict[LocalLink, None] = {}
        self.outgoing: list[LocalLink] = []

    def die(self) -> None:
        self.alive = False
        self.break_links()

    def break_links(self) -> None:
        for link in (*self.incoming, *self.outgoing):
            link.break_off("not reachable")

    def freeze(self) -> None:
        self.dispatcher.freeze()
        for link in self.incoming:
            link.watch_silence()

    def thaw(self) -> None:
        self.dispatcher.thaw()


class Fabric:
    """The functions of one process, by address. One that is not running yet has None."""

    has_sockets = True

    def __init__(self) -> None:
        self.endpoints: dict[str, Endpoint | None] = {}

    def find(self, address: str) -> Endpoint | None:
        endpoint = self.endpoints.get(address)
        return endpoint if endpoint is not None and endpoint.alive else None

    def link(self, source: Endpoint, address: str, patient: bool) -> "LocalLink":
        return LocalLink(source, address, patient)


class Request:
    __slots__ = (
        "cancelled",
        "deadline",
        "path",
        "payload",
        "progress",
        "reply",
        "timeout",
        "trace",
    )

    reply: asyncio.Future[bytes]
    deadline: float
    timeout: float

    def __init__(self, path: str, payload: bytes, trace: str, progress: Progress | None) -> None:
        self.path = path
        self.payload = payload
        self.trace = trace
        self.progress = progress
        self.cancelled = None if progress is None else Signal()


class LocalLink:
    # `request` says itself when the peer is away.
    up = True

    def __init__(self, source: Endpoint, address: str, patient: bool) -> None:
        self.source = source
        self.address = address
        self._patience_s = PATIENT_S if patient else (SILENT_TICKS + 1) * TICK_S
        self._loop = asyncio.get_running_loop()
        self._peer: Endpoint | None = None
        self._open: dict[Request, None] = {}
        self._silence: asyncio.TimerHandle | None = None
        self._given_up = False
        # One timer serves all deadlines. It is set for the first, and most are met long before.
        self._alarm: asyncio.TimerHandle | None = None
        self._alarm_due = math.inf
        source.outgoing.append(self)

    def request(
        self, path: str, payload: bytes, trace: str, timeout: float, progress: Progress | None
    ) -> asyncio.Future[bytes]:
        peer = self._peer or self._connect()
        request = Request(path, payload, trace, progress)
        request.reply = self._loop.create_future()
        request.timeout = timeout
        request.deadline = deadline = self._loop.time() + timeout
        if deadline < self._alarm_due:
            self._wake_at(deadline)
        if progress is not None:
            request.reply.add_done_callback(partial(self._ended, request, peer))
        self._open[request] = None
        if peer.dispatcher.held is not None:
            self.watch_silence()
        self.carry(request, peer)
        return request.reply

    def close(self) -> None:
        self.break_off("the link was closed")

    def carry(self, request: Request, peer: Endpoint) -> None:
        """Takes a request to its server."""
        if (held := peer.dispatcher.held) is None:
            self.serve(request, peer)
        else:
            held.append(lambda: self.serve(request, peer) if request in self._open else None)

    def serve(self, request: Request, peer: Endpoint) -> None:
        work = self._answer(request, peer)
        peer.tasks[request] = self._loop.create_task(work, context=peer.context.copy())

    def carry_back(self, request: Request, outcome: bytes | RpcFailed, final: bool) -> None:
        """Takes a reply to its caller."""
        if request not in self._open:
            return
        if not final:
            if request.progress is not None and isinstance(outcome, bytes):
                request.progress(outcome)
            return
        del self._open[request]
        if request.reply.done():
            return
        if isinstance(outcome, bytes):
            request.reply.set_result(outcome)
        else:
            request.reply.set_exception(outcome)

    def watch_silence(self) -> None:
        if self._open and self._silence is None:
            self._silence = self._loop.call_later(self._patience_s, self._give_up)

    def break_off(self, why: str) -> None:
        peer, self._peer = self._peer, None
        if peer is None:
            return
        del peer.incoming[self]
        for request in list(self._open):
            LocalLink.carry_back(self, request, LinkDown(why), True)
            self._abandon(request, peer)

    def _connect(self) -> Endpoint:
        peer = self.source.fabric.find(self.address)
        if peer is None or not self.source.alive:
            raise LinkDown("not reachable")
        if self._given_up and peer.dispatcher.held is not None:
            raise LinkDown("silent for a second")
        self._peer, self._given_up = peer, False
        peer.incoming[self] = None
        return peer

    async def _answer(self, request: Request, peer: Endpoint) -> None:
        progress = request.progress and partial(self.carry_back, request, final=False)
        outcome: bytes | RpcFailed
        try:
            outcome = await peer.dispatcher.dispatch(
                request.path,
                request.payload,
                request.trace,
                self.source.dispatcher.name,
                progress,
                request.cancelled,
            )
        except RpcFailed as error:
            outcome = (LinkDown if isinstance(error, Unready) else RpcFailed)(
                str(error), error.code
            )
        finally:
            del peer.tasks[request]
        self.carry_back(request, outcome, True)

    def _wake_at(self, deadline: float) -> None:
        if self._alarm is not None:
            self._alarm.cancel()
        self._alarm, self._alarm_due = self._loop.call_at(deadline, self._ring), deadline

    def _ring(self) -> None:
        now = max(self._loop.time(), self._alarm_due)
        self._alarm, self._alarm_due = None, math.inf
        for request in list(self._open):
            if request.deadline <= now and self._peer is not None:
                self._expire(request, self._peer, request.timeout)
        if self._open:
            self._wake_at(min(request.deadline for request in self._open))

    def _expire(self, request: Request, peer: Endpoint, timeout: float) -> None:
        LocalLink.carry_back(self, request, timed_out(timeout), True)
        self._abandon(request, peer)

    def _ended(self, request: Request, peer: Endpoint, reply: asyncio.Future[bytes]) -> None:
        if reply.cancelled():
            self._expire(request, peer, 0)

    def _abandon(self, request: Request, peer: Endpoint) -> None:
        if request.cancelled is not None and peer.alive:
            self._loop.call_soon(request.cancelled.fire, context=peer.context.copy())

    def _give_up(self) -> None:
        self._silence = None
        if self._peer is not None and self._peer.dispatcher.held is not None:
            self._given_up = True
            self.break_off("silent for a second")
