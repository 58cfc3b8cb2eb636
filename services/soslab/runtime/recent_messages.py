"""The latest messages of calls that are not traced, so that one that goes wrong has a ladder.

Nothing is encoded or stored for them: a function only holds on to the bytes that it sent and
received, until newer ones push them out. Control asks every function to set aside those of the
calls that matter.
"""

from collections import deque
from collections.abc import Collection

from soslab.core.signalling.ops import BY_PATH
from soslab.pb.trace_pb2 import TraceEvent
from soslab.runtime.base import clock

REQUEST, RESPONSE = TraceEvent.KIND_REQUEST, TraceEvent.KIND_RESPONSE
DECISION = TraceEvent.KIND_DECISION
CALLS_KEPT = 5000
_ENTRIES_KEPT = 40_000
_MOST_OF_A_CALL = 500
# Messages are forgotten in batches, each this share of all.
_BATCHES = 8

# Time, kind, the other function, the RPC's path, and the message or a decision's text.
Entry = tuple[int, TraceEvent.Kind.ValueType, str, str, bytes | str]


def _is_on_a_ladder(entry: Entry) -> bool:
    """As for a traced call: signalling, without the empty replies to one-way messages."""
    op = BY_PATH.get(entry[3])
    return op is None or bool(op.protocol and (entry[1] == REQUEST or op.reply_naming))


class RecentMessages:
    def __init__(self, name: str) -> None:
        self._name = name
        self.now = clock.time_reader()
        # By trace, so that setting a call aside searches nothing.
        self._latest: dict[str, list[Entry]] = {}
        self._earlier: deque[dict[str, list[Entry]]] = deque()
        self._batch_size = self._room = 0
        # What was rescued of the calls that were asked for, the longest unasked for first.
        self._kept: dict[str, list[Entry]] = {}
        self._size = 0
        self._troubled: deque[str] = deque(maxlen=CALLS_KEPT)

    def resize(self, size: int) -> None:
        self._batch_size = -(-size // _BATCHES)
        self._room = min(self._room, self._batch_size)

    def of(self, trace: str, coming: int = 2) -> list[Entry]:
        """Where to add a call's next messages, which are usually a request and its reply."""
        if self._room <= 0:
            self._next_batch()
            if not self._room:
                return []
        self._room -= coming
        entries = self._latest.get(trace)
        if entries is None:
            entries = self._latest[trace] = []
        return entries

    def _next_batch(self) -> None:
        self._earlier.append(self._latest)
        self._latest, self._room = {}, self._batch_size
        while len(self._earlier) > (_BATCHES if self._room else 0):
            for trace, entries in self._earlier.popleft().items():
                if (kept := self._kept.get(trace)) is not None:
                    rescued = entries[: _MOST_OF_A_CALL - len(kept)]
                    kept += rescued
                    self._size += len(rescued)
        self._trim()

    def _trim(self) -> None:
        while len(self._kept) > CALLS_KEPT or self._size > _ENTRIES_KEPT:
            self._size -= len(self._kept.pop(next(iter(self._kept))))

    def trouble(self, trace: str) -> None:
        self._troubled.append(trace)

    def take_troubled(self) -> list[str]:
        traces = list(dict.fromkeys(self._troubled))
        self._troubled.clear()
        return traces

    def keep(self, traces: Collection[str]) -> None:
        """These calls' messages, past and to come, outlast their batches."""
        for trace in traces:
            self._kept[trace] = self._kept.pop(trace, [])
        self._trim()

    def events(self, traces: Collection[str]) -> list[TraceEvent]:
        return [
            self._event(trace, *entry)
            for calls in (self._kept, *self._earlier, self._latest)
            for trace in dict.fromkeys(traces)
            for entry in calls.get(trace, ())
            if _is_on_a_ladder(entry)
        ]

    def _event(
        self,
        trace: str,
        time_ns: int,
        kind: TraceEvent.Kind.ValueType,
        peer: str,
        path: str,
        content: bytes | str,
    ) -> TraceEvent:
        event = TraceEvent(trace=trace, time_ns=time_ns, kind=kind, method=path, version=1)
        event.source, event.target = (peer, self._name) if kind == RESPONSE else (self._name, peer)
        if isinstance(content, str):
            event.text = content
        else:
            event.payload = content
        return event
