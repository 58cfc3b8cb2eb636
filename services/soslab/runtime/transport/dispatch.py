"""Runs a function's handlers. They do not know whether a request came by link or plain RPC."""

import asyncio
import logging
from collections import Counter
from collections.abc import Awaitable, Callable
from functools import cache
from typing import Any, TypeVar

from google.protobuf.message import DecodeError, Message
from grpc import StatusCode

from soslab.core.base.topology import FUNCTIONS
from soslab.core.signalling.ops import Op
from soslab.pb.trace_pb2 import TraceEvent
from soslab.runtime.admission.overload import CALLERS, NEW_WORK, Overload
from soslab.runtime.base.context import (
    OUTSIDE,
    RECORDED,
    SENDER,
    TRACE,
    Signal,
    Stream,
    new_trace,
)
from soslab.runtime.base.errors import BadRequest, RpcFailed, Unready
from soslab.runtime.tracing import Tracer
from soslab.runtime.transport.channels import MAX_REQUEST_BYTES

log = logging.getLogger(__name__)
Handler = Callable[..., Awaitable[Message]]
H = TypeVar("H", bound=Handler)
Encode = Callable[[Any], bytes]
_MAX_TRACE_LENGTH = 64


def handles(*operations: Op[Any, Any]) -> Callable[[H], H]:
    """Marks a method as the handler of some RPCs. That of a streaming one also takes a Stream."""

    def mark(handler: H) -> H:
        handler.operations = operations  # type: ignore[attr-defined]
        return handler

    return mark


@cache
def _marked(cls: type) -> list[tuple[str, Op[Any, Any]]]:
    members = (pair for base in reversed(cls.__mro__) for pair in vars(base).items())
    return [(name, op) for name, member in members for op in getattr(member, "operations", ())]


class Route:
    """An RPC and its handler, with what each request would otherwise work out again."""

    __slots__ = ("counter", "encode", "handler", "is_gated", "op", "parse")

    def __init__(self, op: Op[Any, Any], handler: Handler) -> None:
        self.op = op
        self.handler = handler
        self.counter = f"requests {op.name}"
        self.is_gated = op in NEW_WORK
        self.parse = op.request.FromString
        names_method = op.protocol == "SIP" and op.reply_naming
        self.encode: Encode = self._with_method if names_method else op.reply.SerializeToString

    def _with_method(self, reply: Any) -> bytes:
        reply.method = self.op.name
        data: bytes = reply.SerializeToString()
        return data


class Dispatcher:
    def __init__(
        self, name: str, tracer: Tracer, counters: Counter[str], overload: Overload
    ) -> None:
        self.overload = overload
        self.name = name
        self.routes: dict[str, Route] = {}
        # Why only the Node service is served for now, if that is so.
        self.unready = ""
        self.running = 0
        # While a function is frozen in a process that it shares: what waits for it.
        self.held: list[Callable[[], object]] | None = None
        self._tracer = tracer
        self._counters = counters

    def add(self, owner: object) -> None:
        """Serves the marked methods of `owner`. An override need not be marked again."""
        cls: type = type(owner)
        for name, op in _marked(cls):
            self.route(op, getattr(owner, name))

    @property
    def served(self) -> int:
        return 1 + sum(n for name, n in self._counters.items() if name.startswith("requests "))

    def freeze(self) -> None:
        self.held = self.held or []

    def thaw(self) -> None:
        held, self.held = self.held or [], None
        for action in held:
            action()

    async def thawed(self) -> None:
        if self.held is not None:
            self.held.append((event := asyncio.Event()).set)
            await event.wait()

    def route(self, op: Op[Any, Any], handler: Handler) -> None:
        self.routes[op.path] = Route(op, handler)

    async def dispatch(
        self,
        path: str,
        payload: bytes,
        trace: str,
        sender: str,
        progress: Callable[[bytes], object] | None = None,
        cancelled: Signal | None = None,
    ) -> bytes:
        """Raises only RpcFailed. It must run in a task of its own, whose context it sets."""
        route = self.routes.get(path)
        if route is None or self.unready or len(payload) > MAX_REQUEST_BYTES:
            route = self._admit(path, payload)
        op, recorded = route.op, False
        try:
            request = route.parse(payload)
        except DecodeError:
            raise BadRequest(f"the request is not a {op.request.DESCRIPTOR.full_name}") from None
        if op.protocol:
            if not trace.isalnum() or len(trace) > _MAX_TRACE_LENGTH:
                trace = new_trace()
            sender = sender if sender in FUNCTIONS else OUTSIDE
            self._counters[route.counter] += 1
            recorded = trace[:1] == RECORDED
        TRACE.set(trace)
        SENDER.set(sender)
        encode = route.encode
        if recorded:
            encode = self._recording(route, payload, trace, sender)
        if route.is_gated and sender in CALLERS and (refused := self.overload.refusal(op, request)):
            self._counters[f"shed {op.name}"] += 1
            return encode(refused)
        self.running += 1
        try:
            if progress is None:
                return encode(await route.handler(request))
            stream: Stream[Any] = Stream(_sending(encode, progress), cancelled or Signal())
            return encode(await route.handler(request, stream))
        except Exception as error:
            self._counters[f"errors {op.name}"] += 1
            if recorded:
                self._tracer.sent(trace)
            if isinstance(error, RpcFailed):
                raise
            log.exception("%s failed", path)
            raise RpcFailed(f"{self.name} failed: {error!r}", StatusCode.INTERNAL) from None
        finally:
            self.running -= 1
            if cancelled is not None:
                cancelled.forget()

    def _admit(self, path: str, payload: bytes) -> Route:
        route = self.routes.get(path)
        if route is None:
            raise RpcFailed(f"{self.name} does not serve {path[:100]}", StatusCode.UNIMPLEMENTED)
        if self.unready and not path.startswith("/soslab.v1.Node/"):
            raise Unready(f"{self.name} {self.unready}")
        if route.op.protocol and len(payload) > MAX_REQUEST_BYTES:
            text = f"the request has {len(payload)} bytes, and the limit is {MAX_REQUEST_BYTES}"
            raise RpcFailed(text, StatusCode.RESOURCE_EXHAUSTED)
        return route

    def _recording(self, route: Route, payload: bytes, trace: str, sender: str) -> Encode:
        """Records the request, and gives an encoder that records the replies."""
        tracer, op = self._tracer, route.op
        tracer.received(trace)
        if sender == OUTSIDE:
            tracer.message(TraceEvent.KIND_REQUEST, trace, sender, self.name, op, payload)

        def encode(reply: Any) -> bytes:
            data = route.encode(reply)
            tracer.sent(trace)
            tracer.message(TraceEvent.KIND_RESPONSE, trace, self.name, sender, op, data)
            return data

        return encode


def _sending(encode: Encode, progress: Callable[[bytes], object]) -> Callable[[Any], None]:
    def send(reply: Any) -> None:
        progress(encode(reply))

    return send
