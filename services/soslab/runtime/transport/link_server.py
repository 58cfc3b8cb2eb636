"""The serving end of a link."""

import asyncio
from functools import partial
from typing import Any

from grpc import StatusCode

from soslab.pb.link_pb2 import Batch, Frame
from soslab.runtime.admission.queue_delay import Arrivals
from soslab.runtime.base.context import Signal
from soslab.runtime.base.errors import RpcFailed, Unready
from soslab.runtime.transport.dispatch import Dispatcher
from soslab.runtime.transport.link_client import MAX_PENDING, SILENT_TICKS, TICK_S
from soslab.runtime.transport.outbox import Outbox, Sink

# A set-up that has waited this long was given up for frozen, and has gone another way.
_STALE_SETUP_MS = int((SILENT_TICKS + 2) * TICK_S * 1000)
# After a wait this long, the caller may have given the whole link up.
_STALLED_MS = 300
_ABANDON, _PROGRESS, _REPLY = Frame.KIND_ABANDON, Frame.KIND_PROGRESS, Frame.KIND_REPLY


class Exchange:
    """Each request gets a task of its own, so a slow handler delays no other."""

    def __init__(
        self,
        dispatcher: Dispatcher,
        tasks: dict[object, asyncio.Task[Any]],
        sender: str,
        sink: Sink,
    ) -> None:
        self._dispatcher = dispatcher
        self._tasks = tasks
        self._create_task = asyncio.get_running_loop().create_task
        self._sender = sender
        self._sink = sink
        self._given_up = False
        self._outbox = Outbox(dispatcher.overload.pressure, sink)
        self._streams: dict[int, Signal] = {}
        self._arrivals = Arrivals(dispatcher.overload.pressure)

    def receive(self, batch: Batch) -> None:
        if (held := self._dispatcher.held) is not None:
            held.append(partial(self.receive, batch))
            return
        age_ms, frames = self._arrivals.age_ms(batch), batch.frames
        # The caller has taken these for failed and acted on that. Serving them would undo it.
        if self._given_up or (age_ms > _STALLED_MS and self._sink.hung_up()):
            self._given_up = True
            return
        if not frames:
            self._outbox.ping()
        for frame in frames:
            self._receive(frame, age_ms)

    def close(self) -> None:
        """Handlers run on to their end, but set-ups learn that their caller is gone."""
        for cancelled in list(self._streams.values()):
            cancelled.fire()

    def _receive(self, frame: Frame, age_ms: int) -> None:
        id, path = frame.id, frame.method
        if frame.kind == _ABANDON:
            if id in self._streams:
                self._streams[id].fire()
            return
        route = self._dispatcher.routes.get(path)
        streaming = route is not None and route.op.streams
        if age_ms > (_STALE_SETUP_MS if streaming else frame.timeout_ms or age_ms):
            stale = f"the request waited {age_ms} ms to be read"
            self._fail(id, RpcFailed(stale, StatusCode.DEADLINE_EXCEEDED))
        elif self._dispatcher.running >= MAX_PENDING:
            busy = f"{self._dispatcher.name} has too many requests open"
            self._fail(id, RpcFailed(busy, StatusCode.RESOURCE_EXHAUSTED))
        else:
            cancelled = None
            if streaming:
                cancelled = self._streams[id] = Signal()
            key = object()
            self._tasks[key] = self._create_task(
                self._answer(key, id, path, frame.payload, frame.trace, cancelled)
            )

    async def _answer(
        self, key: object, id: int, path: str, payload: bytes, trace: str, cancelled: Signal | None
    ) -> None:
        progress = None if cancelled is None else partial(self._outbox.add, _PROGRESS, id)
        try:
            reply = await self._dispatcher.dispatch(
                path, payload, trace, self._sender, progress, cancelled
            )
            if self._outbox.add(_REPLY, id, reply) is None:
                raise RpcFailed("the reply does not fit", StatusCode.RESOURCE_EXHAUSTED)
        except RpcFailed as error:
            self._fail(id, error)
        finally:
            # Here, since a callback would take another turn of the loop.
            del self._tasks[key]
            if cancelled is not None:
                self._streams.pop(id, None)

    def _fail(self, id: int, error: RpcFailed) -> None:
        if frame := self._outbox.add(Frame.KIND_ERROR, id, str(error).encode()):
            frame.code, frame.unready = error.code.value[0], isinstance(error, Unready)
