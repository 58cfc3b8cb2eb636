"""One function's view of the lab: its peers, its store, its settings and its trace."""

import asyncio
import contextvars
import logging
from collections import Counter
from collections.abc import Awaitable, Callable
from functools import partial
from types import CoroutineType
from typing import Any, TypeVar

from google.protobuf.message import DecodeError
from grpc import StatusCode

from soslab.core.base.functions import GATEWAYS
from soslab.core.base.topology import CONTROL
from soslab.core.network.config import Config
from soslab.core.schema.diameter_edge import DIAMETER_GATEWAY
from soslab.core.signalling import ops
from soslab.core.signalling.ops import Op, Q, R
from soslab.core.signalling.refusals import refusal
from soslab.pb.node_pb2 import LinkFault
from soslab.pb.trace_pb2 import TraceEvent
from soslab.runtime.admission.overload import Overload
from soslab.runtime.base import clock
from soslab.runtime.base.context import RECORDED, TRACE, is_recorded
from soslab.runtime.base.environment import Environment, is_loopback
from soslab.runtime.base.errors import LinkDown, RpcFailed
from soslab.runtime.delays import Delays
from soslab.runtime.faults import Faults, effect_name
from soslab.runtime.recent_messages import DECISION, REQUEST, RESPONSE, Entry, RecentMessages
from soslab.runtime.store.client import Redis
from soslab.runtime.store.connection import Arg
from soslab.runtime.tracing import Tracer
from soslab.runtime.transport.dispatch import Dispatcher
from soslab.runtime.transport.local import Endpoint, Fabric
from soslab.runtime.transport.peers import Peer

log = logging.getLogger(__name__)
T = TypeVar("T")

JOURNAL_LIFETIME_S = 86400
# RFC 3261 gives a request 32 s of retransmissions; a release gets the same here.
INSIST_S = 32.0
_RETRIED = (StatusCode.UNAVAILABLE, StatusCode.DEADLINE_EXCEEDED, StatusCode.RESOURCE_EXHAUSTED)


class Node:
    config: Config

    def __init__(
        self,
        name: str,
        environment: Environment,
        fabric: Fabric | None = None,
        redis: Redis | None = None,
    ) -> None:
        self.name = name
        self.environment = environment
        self.counters: Counter[str] = Counter()
        self.redis = redis or Redis(environment.redis_url)
        self.tracer = Tracer(name, self.redis)
        self.recent = RecentMessages(name)
        self.overload = Overload()
        self.dispatcher = Dispatcher(name, self.tracer, self.counters, self.overload)
        self.endpoint = Endpoint(fabric, self.dispatcher) if fabric else None
        self.faults = Faults(name, self.spawn)
        self.use_link = True
        # Whether no other process writes its records. Once one may have, this stays False.
        self.alone = False
        self._accompanied = False
        self._delays = Delays()
        # Whether there are faults or delays, which the short way of a request knows nothing of.
        self._eventful = False
        self._loop = asyncio.get_running_loop()
        self.configured = asyncio.Event()
        self._peers: dict[str, Peer] = {}
        self._outside: dict[str, str] = {}
        self._moved: dict[str, str] = {}
        self._by_diameter: frozenset[tuple[str, str]] = frozenset()
        self._tasks: set[asyncio.Future[Any]] = set()

    def configure(self, config: Config) -> None:
        self.config = config
        self.configured.set()
        self.use_link = config.settings.transport == "link"
        self.faults.replace(config)
        self._eventful = bool(self.faults.rules) or config.timing.has_delays
        self.tracer.kept = config.settings.retention.traces
        self._by_diameter = config.settings.diameter.diverted(self.name)
        self.recent.resize(config.settings.retention.messages)
        self.overload.enabled = config.settings.safeguards.overload_control
        self.overload.transfers_look_new = config.continuity.transfers_look_new
        self._outside, self._moved = config.settings.peers, dict(config.source.addresses)
        self._accompanied |= not self._is_only_replica()
        # A gateway answers on sockets of its own, which the writes to Redis do not precede.
        self.alone = not self._accompanied and self.name not in GATEWAYS
        for name, peer in list(self._peers.items()):
            if (peer.addresses, peer.outside) != (self._address_of(name), name in self._outside):
                self.spawn(self._retire(self._peers.pop(name)))

    def _is_only_replica(self) -> bool:
        """Only a list of addresses on this machine is sure. Behind a name, others come unasked."""
        listed = self.own_address_of(self.name)
        if self.endpoint is not None and not self.endpoint.fabric.has_sockets:
            return "|" not in listed
        return listed == self.environment.listen and is_loopback(listed.rpartition(":")[0])

    def own_address_of(self, name: str) -> str:
        """Where the lab's own replicas are, also if the lab file has the function replaced."""
        return self._moved.get(name) or self.environment.address_of(name)

    def _address_of(self, name: str) -> str:
        return self._outside.get(name) or self.own_address_of(name)

    async def _retire(self, peer: Peer) -> None:
        """Requests that are on their way there may finish."""
        try:
            await asyncio.sleep(INSIST_S)
        finally:
            await peer.close()

    def peer(self, name: str) -> Peer:
        peer = self._peers.get(name)
        if peer is None:
            # Control is on no call's path. Its giving up would be counted as a call that was lost.
            patient = self.name == CONTROL
            peer = Peer(
                self.name,
                self._address_of(name),
                name in self._outside,
                patient,
                self.overload.pressure,
                self.endpoint,
            )
            peer.name, self._peers[name] = name, peer
        return peer

    async def call(
        self,
        target: str,
        op: Op[Q, R],
        request: Q,
        timeout: float | None = None,
        progress: Callable[[R], None] | None = None,
    ) -> R:
        """Sends a request and gives its final reply. Raises RpcFailed if none comes."""
        if self._by_diameter and (target, op.path) in self._by_diameter:
            target = DIAMETER_GATEWAY
        if self.dispatcher.held is not None:
            await self.dispatcher.thawed()
        trace, peer = TRACE.get(), self._peers.get(target) or self.peer(target)
        if timeout is None:
            timeout = self.config.settings.timers.transaction
        try:
            if op.protocol and (self._eventful or trace[:1] == RECORDED):
                return await self._call_watched(target, op, request, timeout, progress)
            payload, path, now = request.SerializeToString(), op.path, self.recent.now
            entries = self.recent.of(trace) if op.protocol else []
            entries.append((now(), REQUEST, target, path, payload))
            listener = None
            if op.streams:
                listener = _in_context(partial(self._noted, entries, target, op), progress)
            reply = None
            if (
                self.use_link
                and (only := peer.only) is not None
                and (link := only.link)
                and link.up
            ):
                try:  # noqa: SIM105
                    reply = await link.request(path, payload, trace, timeout, listener)
                except LinkDown:
                    # The long way fails as fast, unless another replica has come meanwhile.
                    pass
            if reply is None:
                reply = await peer.request(op, payload, trace, timeout, listener, self.use_link)
            entries.append((now(), RESPONSE, target, path, reply))
            return op.reply.FromString(reply)
        except DecodeError:
            raise RpcFailed(f"{target}: its reply is malformed", StatusCode.INTERNAL) from None
        except RpcFailed as error:
            if not op.protocol:
                raise
            self.counters[f"unanswered {target}"] += 1
            if is_recorded(trace):
                self.tracer.received(trace)
            failure = LinkDown if isinstance(error, LinkDown) else RpcFailed
            raise failure(f"{target}: {error}", error.code) from None

    def _noted(self, entries: list[Entry], target: str, op: Op[Any, R], reply: bytes) -> R:
        entries.append((self.recent.now(), RESPONSE, target, op.path, reply))
        return op.reply.FromString(reply)

    async def _call_watched(
        self,
        target: str,
        op: Op[Q, R],
        request: Q,
        timeout: float,
        progress: Callable[[R], None] | None,
    ) -> R:
        """The same for a call that is traced, or while there are faults or delays."""
        trace, payload, peer = TRACE.get(), request.SerializeToString(), self.peer(target)
        recorded, now = is_recorded(trace), self.recent.now
        entries = [] if recorded else self.recent.of(trace)

        def decode(data: bytes) -> R:
            if recorded:
                self.tracer.received(trace)
                # Our own functions record their replies as they send them.
                if peer.outside:
                    self.tracer.message(
                        TraceEvent.KIND_RESPONSE, trace, target, self.name, op, data
                    )
            return self._noted(entries, target, op, data)

        passed_on = _in_context(decode, progress) if op.streams else None

        def send(with_progress: bool) -> Awaitable[bytes]:
            if recorded:
                self.tracer.sent(trace)
                self.tracer.message(TraceEvent.KIND_REQUEST, trace, self.name, target, op, payload)
            else:
                entries.append((now(), REQUEST, target, op.path, payload))
            # A stream always has a listener, so that its peer hears when it is abandoned.
            listener = passed_on if with_progress or not op.streams else decode
            sent = partial(peer.request, op, payload, trace, timeout, use_link=self.use_link)
            if self._eventful and any(way := self.config.timing.way(self.name, target)):
                return self._delays.across(way, target, op.protocol, sent, listener, timeout)
            return sent(listener)

        fault = self.faults.match(target, op.request_name(request))
        if fault is None:
            return decode(await send(True))
        self.note(f"fault: {effect_name(fault)} {op.request_name(request)} to {target}")
        if fault.effect == LinkFault.EFFECT_ERROR:
            return refusal(op, request, fault.error, "injected fault")
        return decode(await self.faults.inflict(fault, target, send, timeout))

    async def ask(
        self, target: str, op: Op[Q, R], request: Q, timeout: float | None = None
    ) -> R | None:
        """For a helper that the call can do without: gives None, and says why in the trace."""
        timeout, again = timeout or self.config.settings.timers.helper, op.protocol == "Diameter"
        while True:
            try:
                return await self.call(target, op, request, timeout)
            except RpcFailed as error:
                self.note(f"no answer to {op.name} from {error}")
                # RFC 6733 5.5.4: what a server has left unanswered goes to another.
                late = error.code == StatusCode.DEADLINE_EXCEEDED
                if not (again and late and len(self.peer(target).replicas) > 1):
                    return None
                again = False

    async def insist(
        self,
        target: str,
        op: Op[Q, R],
        request: Q,
        for_s: float = INSIST_S,
        each_s: float | None = None,
    ) -> R | None:
        """Tries again while the peer is away. For what must not be left half done, as a release."""
        give_up, pause = clock.monotonic() + for_s, 0.25
        while True:
            try:
                reply = await self.call(target, op, request, each_s)
                # A server that failed on it has not passed it on.
                failed = getattr(reply, "status", 0) == 500 or (
                    op is ops.DISCONNECT and getattr(reply, "cause", 0)
                )
                if not failed or pause >= 1:
                    return reply
            except RpcFailed as error:
                if error.code not in _RETRIED or clock.monotonic() > give_up:
                    self.note(f"gave up on {op.name} to {error}")
                    return None
            await asyncio.sleep(pause)
            pause = min(pause * 2, 1.0)

    def store(self, *command: Arg) -> Awaitable[Any]:
        """One Redis command. Raises StoreDown."""
        trace = TRACE.get()
        if trace[:1] == RECORDED:
            return self._store_watched(trace, command)
        return self.redis.run(*command)

    async def _store_watched(self, trace: str, command: tuple[Arg, ...]) -> Any:
        self.tracer.sent(trace)
        try:
            return await self.redis.run(*command)
        finally:
            self.tracer.received(trace)

    def journal(self, name: str, entry: bytes) -> None:
        """Keeps evidence for the audit, in a capped stream."""
        most = self.config.settings.retention.calls
        self.redis.append(f"{self.name}:{name}", entry, most, JOURNAL_LIFETIME_S)

    async def takes(self, procedure: str) -> None:
        """Lets the time pass that the lab gives a procedure of the radio or the core."""
        if seconds := self.config.timing.durations[procedure]:
            await asyncio.sleep(seconds)

    def note(self, text: str) -> None:
        """Puts a decision and its reason on the call's ladder."""
        trace = TRACE.get()
        if is_recorded(trace):
            self.tracer.decision(trace, text)
        else:
            self.recent.of(trace, 1).append((self.recent.now(), DECISION, "", "", text))

    def trouble(self, trace: str, text: str) -> None:
        """A call went wrong. If it is not traced, this has its ladder kept all the same."""
        if not is_recorded(trace):
            self.tracer.decision(trace, text)
            self.recent.trouble(trace)

    def lose(self, loss: str, text: str) -> None:
        """The call goes on with less. That is counted and recorded, sampled or not."""
        self.counters[f"losses {loss}"] += 1
        self.journal("losses", self.tracer.decision(TRACE.get(), text, loss))
        if not is_recorded(trace := TRACE.get()):
            self.recent.trouble(trace)

    def spawn(self, work: Awaitable[T]) -> asyncio.Future[T]:
        """Runs work beside the handler, in the same call's trace."""
        if type(work) is CoroutineType:
            task: asyncio.Future[T] = self._loop.create_task(work)
        else:
            task = asyncio.ensure_future(work, loop=self._loop)
        self._tasks.add(task)
        task.add_done_callback(self._finished)
        return task

    def in_this_call(self, action: Callable[[], object]) -> Callable[[], object]:
        """Binds a callback to the current trace, whoever calls it later."""
        return partial(contextvars.copy_context().run, action)

    async def close(self) -> None:
        for task in (*self._tasks, *(self.endpoint.tasks.values() if self.endpoint else ())):
            task.cancel()
        for peer in list(self._peers.values()):
            await peer.close()
        await self.redis.close()

    def _finished(self, task: asyncio.Future[Any]) -> None:
        self._tasks.discard(task)
        error = None if task.cancelled() else task.exception()
        if error is not None and not isinstance(error, RpcFailed):
            self.counters["errors background"] += 1
            log.error("background work failed", exc_info=error)


def _in_context(
    decode: Callable[[bytes], R], progress: Callable[[R], None] | None
) -> Callable[[bytes], None]:
    """Progress arrives in the link's reader, which serves every call and must not fail."""
    context = contextvars.copy_context()

    def deliver(data: bytes) -> None:
        try:
            reply = decode(data)
            if progress is not None:
                context.run(progress, reply)
        except Exception:
            log.exception("a provisional reply was not handled")

    return deliver
