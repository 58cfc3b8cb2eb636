"""The gRPC server of a function: its plain RPCs, the link, health and reflection."""

import asyncio
import contextlib
import hmac
import logging
from collections.abc import AsyncIterator
from functools import partial
from typing import Any

import grpc
from google.protobuf.message import DecodeError
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from soslab.pb.link_pb2 import Batch
from soslab.runtime.base.context import SENDER_KEY, TRACE_KEY, Signal
from soslab.runtime.base.errors import RpcFailed, Unready
from soslab.runtime.transport import channels
from soslab.runtime.transport.connection import Wire
from soslab.runtime.transport.dispatch import Dispatcher
from soslab.runtime.transport.grpc_stream import Closed, GrpcStream
from soslab.runtime.transport.link_server import Exchange
from soslab.runtime.transport.wildcard import ipv4_only

Context = grpc.aio.ServicerContext[bytes, bytes]


def _worth_logging(record: logging.LogRecord) -> bool:
    """grpcio logs a traceback when a caller leaves just as its status is sent."""
    return not record.exc_info or type(record.exc_info[1]).__name__ != "ExecuteBatchError"


logging.getLogger("grpc._cython.cygrpc").addFilter(_worth_logging)


class Server:
    def __init__(self, dispatcher: Dispatcher, token: str = "", direct: bool = True) -> None:
        self._direct = direct and not token
        self._direct_port = 0
        self._listener: asyncio.Server | None = None
        self._wires: set[Wire] = set()
        self._loop = asyncio.get_running_loop()
        self._dispatcher = dispatcher
        self._token = token
        self._tasks: dict[object, asyncio.Task[Any]] = {}
        self._health = health.aio.HealthServicer()
        self._server = grpc.aio.server(options=channels.SERVER)

    async def start(self, address: str) -> int:
        services: dict[str, dict[str, Any]] = {
            "soslab.v1.Link": {"Exchange": grpc.stream_stream_rpc_method_handler(self._link)}
        }
        for path, route in self._dispatcher.routes.items():
            _, service, method = path.split("/")
            services.setdefault(service, {})[method] = (
                grpc.unary_stream_rpc_method_handler(partial(self._stream, path))
                if route.op.streams
                else grpc.unary_unary_rpc_method_handler(partial(self._unary, path))
            )
        self._server.add_generic_rpc_handlers(
            [grpc.method_handlers_generic_handler(*service) for service in services.items()]
        )
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._server)
        listed = [*services, health.SERVICE_NAME, reflection.SERVICE_NAME]
        reflection.enable_server_reflection(listed, self._server)
        await self.set_serving(False)
        with ipv4_only(address):
            port = self._server.add_insecure_port(address)
        if self._direct:
            host = address.rpartition(":")[0].strip("[]")
            self._listener = await self._loop.create_server(self._direct_link, host, 0)
            self._direct_port = self._listener.sockets[0].getsockname()[1]
        await self._server.start()
        return port

    async def set_serving(self, serving: bool) -> None:
        status = health_pb2.HealthCheckResponse
        await self._health.set("", status.SERVING if serving else status.NOT_SERVING)

    async def stop(self) -> None:
        if self._listener is not None:
            self._listener.close()
        for wire in list(self._wires):
            wire.close(Closed("the function is stopping"))
        await self._server.stop(None)
        for task in list(self._tasks.values()):
            task.cancel()

    def _spawn(self, work: Any) -> asyncio.Task[Any]:
        task = self._loop.create_task(work)
        self._tasks[task] = task
        task.add_done_callback(self._tasks.pop)
        return task

    async def _caller(self, context: Context) -> tuple[str, str]:
        metadata: dict[str, Any] = dict(context.invocation_metadata() or ())
        given = str(metadata.get("authorization", "")).encode()
        if self._token and not hmac.compare_digest(given, f"Bearer {self._token}".encode()):
            await context.abort(grpc.StatusCode.UNAUTHENTICATED, "this lab needs its token")
        return metadata.get(TRACE_KEY, ""), metadata.get(SENDER_KEY, "")

    async def _refuse(self, context: Context, error: RpcFailed) -> None:
        # The trailer tells our own clients that the function is alive, and it is the one refusing.
        trailer = () if isinstance(error, Unready) else ((SENDER_KEY, self._dispatcher.name),)
        await context.abort(error.code, str(error), trailer)

    async def _unary(self, path: str, payload: bytes, context: Context) -> bytes:
        trace, sender = await self._caller(context)
        # gRPC cancels this coroutine when the caller leaves, but a procedure must run to its end.
        work = self._spawn(self._outcome(path, payload, trace, sender))
        outcome: bytes | RpcFailed = await asyncio.shield(work)
        if isinstance(outcome, RpcFailed):
            await self._refuse(context, outcome)
        assert isinstance(outcome, bytes)
        return outcome

    async def _stream(self, path: str, payload: bytes, context: Context) -> None:
        trace, sender = await self._caller(context)
        replies: asyncio.Queue[bytes | None] = asyncio.Queue()
        cancelled = Signal()
        work = self._spawn(
            self._outcome(path, payload, trace, sender, replies.put_nowait, cancelled)
        )
        work.add_done_callback(lambda _: replies.put_nowait(None))
        try:
            while (reply := await replies.get()) is not None:
                await context.write(reply)
        finally:
            if not work.done():
                cancelled.fire()
        outcome = work.result()
        if isinstance(outcome, RpcFailed):
            await self._refuse(context, outcome)
        await context.write(outcome)

    async def _outcome(self, *request: Any) -> bytes | RpcFailed:
        try:
            return await self._dispatcher.dispatch(*request)
        except RpcFailed as error:
            return error

    async def _link(self, _: AsyncIterator[bytes], context: Context) -> None:
        """Exchange on the main port, where any gRPC client can reach it."""
        sender, sink = (await self._caller(context))[1], _GrpcSink()
        exchange = Exchange(self._dispatcher, self._tasks, sender, sink)
        writer = self._spawn(sink.pump(context))
        sink.send(Batch(direct_port=self._direct_port).SerializeToString())
        try:
            while isinstance(data := await context.read(), bytes):
                exchange.receive(Batch.FromString(data))
        except DecodeError:
            await context.abort(grpc.StatusCode.INVALID_ARGUMENT, "not a soslab.v1.Batch")
        finally:
            writer.cancel()
            exchange.close()

    def _direct_link(self) -> Wire:
        """Exchange on the direct port."""
        exchange: Exchange

        def on_open(wire: Wire) -> None:
            nonlocal exchange
            metadata = wire.stream.metadata or {}
            if metadata.get(":path") != channels.LINK_PATH:
                unimplemented = grpc.StatusCode.UNIMPLEMENTED.value[0]
                wire.close(Closed("this port serves only the link", unimplemented), say_so=True)
                return
            wire.stream.accept()
            exchange = Exchange(self._dispatcher, self._tasks, metadata.get(SENDER_KEY, ""), wire)
            wire.closed.add_done_callback(lambda _: exchange.close())
            wire.send(b"")

        wire = Wire(GrpcStream.server(), lambda batch: exchange.receive(batch), on_open)
        self._wires.add(wire)
        wire.closed.add_done_callback(lambda _: self._wires.discard(wire))
        return wire


class _GrpcSink:
    """grpcio allows one write at a time."""

    def __init__(self) -> None:
        self._queue: asyncio.Queue[bytes] = asyncio.Queue()
        self._bytes = 0

    def send(self, message: bytes) -> None:
        self._bytes += len(message)
        self._queue.put_nowait(message)

    def backlog(self) -> int:
        return self._bytes

    def hung_up(self) -> bool:
        return False

    async def pump(self, context: Context) -> None:
        # A write fails when the caller has gone, which the reader notices too.
        with contextlib.suppress(Exception):
            while True:
                # Protobuf messages laid end to end are one message with all their frames.
                message = await self._queue.get()
                while not self._queue.empty():
                    message += self._queue.get_nowait()
                await context.write(message)
                self._bytes -= len(message)
