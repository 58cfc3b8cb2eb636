"""The sending half of a link: the frames of one turn of the event loop leave in one write."""

import asyncio
from typing import Protocol

from soslab.pb.link_pb2 import Batch, Frame
from soslab.runtime.admission.queue_delay import Pressure, now_ms
from soslab.runtime.store.connection import unsent_in
from soslab.runtime.transport.channels import MAX_QUEUED_BYTES

_FRAME_OVERHEAD = 96


class Sink(Protocol):
    def send(self, message: bytes) -> None: ...

    def backlog(self) -> int: ...

    def hung_up(self) -> bool: ...


class Outbox:
    """Frames wait here until there is a sink, and are refused while it has too many."""

    def __init__(self, pressure: Pressure, sink: Sink | None = None) -> None:
        self._pressure = pressure
        self._sink = sink
        self._call_soon = asyncio.get_running_loop().call_soon
        self._to_redis = unsent_in(asyncio.get_running_loop())
        self._batch = Batch()
        self._bytes = 0
        self._due = False

    def add(self, kind: Frame.Kind.ValueType, id: int, payload: bytes = b"") -> Frame | None:
        """Gives the frame, for its other fields, or None if the queue is full."""
        if not self._due:
            self.ping()
        size = self._bytes + len(payload) + _FRAME_OVERHEAD
        if size > MAX_QUEUED_BYTES:
            return None
        self._bytes = size
        # Assignments take half the time of keyword arguments.
        frame = self._batch.frames.add()
        frame.kind, frame.id, frame.payload = kind, id, payload
        return frame

    def ping(self) -> None:
        """Makes sure that a batch leaves, if only an empty one."""
        if not self._due and self._sink is not None:
            self._due = True
            self._bytes += self._sink.backlog()
            self._call_soon(self._flush, self._sink)

    def connect(self, sink: Sink) -> None:
        self._sink = sink
        self.ping()

    def _flush(self, sink: Sink) -> None:
        # A record must be on its way before the message that relies on it.
        for send in tuple(self._to_redis):
            send()
        batch, self._batch, self._bytes, self._due = self._batch, Batch(), 0, False
        batch.sent_ms, batch.wait_ms = now_ms(), self._pressure.wait_ms
        sink.send(batch.SerializeToString())
