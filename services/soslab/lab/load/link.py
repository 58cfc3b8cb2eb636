"""A link to the lab for greenlets. Import it only in a process that Locust has patched."""

import contextlib
import itertools
from typing import Any

import gevent
from gevent import socket
from gevent.event import AsyncResult, Event

from soslab.core.signalling.ops import Op, Q, R
from soslab.lab.api.client import LabError, credentials
from soslab.pb.link_pb2 import Batch, Frame
from soslab.runtime.base.environment import tidy_token
from soslab.runtime.transport.channels import LINK_PATH
from soslab.runtime.transport.grpc_stream import Closed, GrpcStream

_TIMEOUT_S = 60


class GreenLink:
    """One stream carries every call, so the generator costs the machine little."""

    def __init__(self, target: str, token: str, direct: bool = False) -> None:
        self._direct = direct
        self._target = target
        self._token = tidy_token(token)
        self._ids = itertools.count(1)
        self._waiting: dict[int, Any] = {}
        self._batch = Batch()
        self._due = Event()
        self._reader: Any = None
        # Where the handsets are, if their requests need not pass control.
        self.handsets: GreenLink | None = None

    def call(self, op: Op[Q, R], request: Q) -> R:
        if self.handsets is not None and op.path.startswith("/soslab.v1.Handsets/"):
            return self.handsets.call(op, request)
        if self._reader is None:
            self._reader = gevent.spawn(self._exchange)
        id = next(self._ids)
        reply = self._waiting[id] = AsyncResult()
        payload = request.SerializeToString()
        frame = self._batch.frames.add()
        frame.kind, frame.id, frame.method, frame.payload = Frame.KIND_REQUEST, id, op.path, payload
        self._due.set()
        frame = reply.wait(_TIMEOUT_S)
        del self._waiting[id]
        if frame is None or frame.kind != Frame.KIND_REPLY:
            raise LabError(frame.payload.decode() if frame else f"no answer in {_TIMEOUT_S} s")
        return op.reply.FromString(frame.payload)

    def close(self) -> None:
        if self._reader is not None:
            self._reader.kill()

    def _exchange(self) -> None:
        host, _, port = self._target.rpartition(":")
        stream = GrpcStream.client(self._target, LINK_PATH, credentials(self._token))
        try:
            with contextlib.ExitStack() as cleanup:
                connection = socket.create_connection(
                    (host.strip("[]"), self._port(host, int(port)))
                )
                cleanup.callback(connection.close)
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                cleanup.callback(gevent.spawn(self._write, connection, stream).kill)
                self._read(connection, stream)
        except (OSError, ValueError, Closed) as error:
            why = f"no lab at {self._target}: {error}".encode()
            self._batch, self._reader = Batch(), None
            for reply in list(self._waiting.values()):
                reply.set(Frame(kind=Frame.KIND_ERROR, payload=why))

    def _port(self, host: str, port: int) -> int:
        """A function's first message names its direct port, which spares it grpcio's threads."""
        if not self._direct:
            return port
        stream = GrpcStream.client(self._target, LINK_PATH, ())
        with socket.create_connection((host.strip("[]"), port), _TIMEOUT_S) as connection:
            connection.sendall(stream.send(b""))
            while data := connection.recv(1 << 16):
                for message in stream.receive(data):
                    return Batch.FromString(message).direct_port or port
                connection.sendall(stream.take())
        return port

    def _read(self, connection: Any, stream: GrpcStream) -> None:
        while data := connection.recv(1 << 18):
            for message in stream.receive(data):
                for frame in Batch.FromString(message).frames:
                    if frame.id in self._waiting:
                        self._waiting[frame.id].set(frame)
            if stream.has_output:
                self._due.set()
        raise Closed("the connection was closed")

    def _write(self, connection: Any, stream: GrpcStream) -> None:
        # The reader reports a lost connection.
        with contextlib.suppress(OSError):
            while self._due.wait():
                self._due.clear()
                batch, self._batch = self._batch, Batch()
                due = stream.send(batch.SerializeToString()) if batch.frames else stream.take()
                connection.sendall(due)
