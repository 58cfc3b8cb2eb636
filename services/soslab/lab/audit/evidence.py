"""Reads the evidence from Redis. Nothing else in the lab looks across functions' keys."""

import contextlib
import re
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from google.protobuf.message import DecodeError

from soslab.core.base.topology import FUNCTIONS
from soslab.lab.audit.finding import NEVER
from soslab.lab.audit.geography import Geography
from soslab.pb import records_pb2 as records
from soslab.pb.data_pb2 import Given
from soslab.pb.desk_pb2 import PsapCall
from soslab.pb.handsets_pb2 import Attempt
from soslab.pb.identity_pb2 import DOMAIN_PS
from soslab.pb.trace_pb2 import TraceEvent
from soslab.pb.vcc_pb2 import ChargingRecord
from soslab.runtime.base import clock
from soslab.runtime.store.client import Redis

# What belongs to a call. Attachments and registrations are not here: callback needs them.
_OF_A_CALL = re.compile(
    rf"(?:{'|'.join(FUNCTIONS)}):(?:call|sessions|owner|device|report|lease:\{{\w+\}}:number):"
    r"|epc:context:|pcrf:session:".encode()
)
# A journal entry is written when its call ends, and a PSAP's call can end before the attempt.
_SLACK_MS = 1000


def moved_ns(attempt: Attempt) -> int:
    """From when a new call is a transfer's doing. Until the answer, other PSAPs may be tried."""
    if not attempt.transfers or not attempt.setup_ms:
        return NEVER
    return max(attempt.transfers[0].started_ns, attempt.dialled_ns + int(attempt.setup_ms * 1e6))


@dataclass
class Story:
    """All that is known of one trace."""

    trace: str
    attempts: list[Attempt] = field(default_factory=list)
    psap_calls: list[PsapCall] = field(default_factory=list)
    losses: set[str] = field(default_factory=set)
    # What the stores hold for it now, in words.
    held: list[str] = field(default_factory=list)
    gateways: list[records.MgcfCall] = field(default_factory=list)
    charging: list[ChargingRecord] = field(default_factory=list)
    # What an outside caller put into the request. A handset has that in its attempt.
    given: Given | None = None
    # The handset is still at work on it.
    open: bool = False

    @property
    def superseded(self) -> list[PsapCall]:
        """Calls that a PSAP answered, besides the one that carries the attempt."""
        first = min(map(moved_ns, self.attempts), default=NEVER)
        answered = (c for c in self.psap_calls if c.answered_ns and not c.outgoing)
        # A set-up that was held up on its way still offers the leg that the call began on.
        began = {attempt.legs[0].media_address for attempt in self.attempts if attempt.legs}
        calls = [
            call
            for call in answered
            if call.started_ns < first or (call.media and call.media[0].address in began)
        ]
        calls.sort(key=lambda c: (c.state != "dropped", c.started_ns < first, not c.hung_up))
        return calls[:-1]

    @property
    def unheard(self) -> list[PsapCall]:
        """Of those, the ones that have been cleared, as their answer reached nobody."""
        # A call taker who hears nobody may be quicker than the network.
        in_network = {"other_psap", "unanchored"} & self.losses
        tried_again = in_network or any(attempt.refusals for attempt in self.attempts)
        return [c for c in self.superseded if c.state == "dropped" or (c.hung_up and tried_again)]


@dataclass
class Evidence:
    stories: dict[str, Story]
    # From when on the PSAPs' journal is whole.
    psap_journal_ns: int = 0
    geography: Geography | None = None


async def gather(redis: Redis, traces: Collection[str], since_ns: int) -> Evidence:
    """What is live is read before the journals, so a call that ends meanwhile is in one of them."""
    stories: dict[str, Story] = {}
    wanted, since_ms = set(traces), since_ns // 10**6 - _SLACK_MS

    def story(trace: str) -> Story:
        if wanted and trace not in wanted:
            return Story(trace)
        return stories.setdefault(trace, Story(trace))

    attempts = {_name(attempt): attempt for attempt in await _live_attempts(redis)}
    stored = await redis.scan("*", _OF_A_CALL.match)
    in_calls = Counter(
        attempt.identity.imei
        for attempt in attempts.values()
        for leg in attempt.legs
        if leg.domain == DOMAIN_PS and not leg.closed_ns
    )
    calls, gateways = _sort_records(stored, story, in_calls)
    attempts |= {_name(attempt): attempt for attempt in _calling_lines(stored)}
    live = set(attempts)
    for name in ("ue", "pstn"):
        for attempt in map(Attempt.FromString, await redis.entries(f"{name}:journal", since_ms)):
            attempts[_name(attempt)] = attempt
            # Its timer leaves Redis a moment later.
            live.discard(_name(attempt))
    for name in ("psap", "sipgw"):
        for call in map(PsapCall.FromString, await redis.entries(f"{name}:journal", since_ms)):
            calls[call.id] = call
    for gateway in map(records.MgcfCall.FromString, await redis.entries("mgcf:journal", since_ms)):
        gateways[gateway.circuit.id] = gateway
    for function in FUNCTIONS:
        for event in map(
            TraceEvent.FromString, await redis.entries(f"{function}:losses", since_ms)
        ):
            story(event.trace).losses.add(event.loss)

    for key, attempt in sorted(attempts.items(), key=lambda item: item[1].dialled_ns):
        story(attempt.trace).attempts.append(attempt)
        story(attempt.trace).open |= key in live
    for call in sorted(calls.values(), key=lambda call: call.started_ns):
        # A legacy PSAP's media moves at the MGCF, where it cannot see it.
        if call.id in gateways:
            del call.media[:]
            call.media.extend(gateways[call.id].media)
            call.speech.extend(gateways[call.id].speech)
        story(call.trace).psap_calls.append(call)
    for given in map(Given.FromString, await redis.entries("sipgw:given", since_ms)):
        if given.trace in stories and stories[given.trace].given is None:
            stories[given.trace].given = given
    for told in stories.values():
        if told.unheard:
            told.losses.add("unheard_answer")
        if any(attempt.second_attempt and attempt.setup_ms for attempt in told.attempts):
            told.losses.add("second_attempt")
    for gateway in gateways.values():
        if gateway.trace in stories:
            stories[gateway.trace].gateways.append(gateway)
    for name in ("vcc", "msc", "other-msc"):
        entries = await redis.entries(f"{name}:charging", since_ms)
        # The export too gives a record once, though its write arrived twice.
        for record in map(ChargingRecord.FromString, dict.fromkeys(entries)):
            if record.trace in stories:
                stories[record.trace].charging.append(record)
    first = await redis.run("XRANGE", "psap:journal", "-", "+", "COUNT", 1)
    begun = int(first[0][0].partition(b"-")[0]) * 10**6 if first else clock.time_ns()
    return Evidence({t: s for t, s in stories.items() if began(s) >= since_ns}, begun)


def _name(attempt: Attempt) -> tuple[str, str, int]:
    return attempt.trace, attempt.identity.imei, attempt.places[0].since_ns


def began(story: Story) -> int:
    times = [a.dialled_ns for a in story.attempts] + [c.started_ns for c in story.psap_calls]
    return min(times, default=0)


async def _live_attempts(redis: Redis) -> list[Attempt]:
    """Every handset in a call has a refresh timer, so the idle ones need not be read."""
    members = await redis.run("ZRANGE", "ue:timer:refresh", 0, -1)
    keys = [b"ue:handset:" + member.partition(b" ")[2] for member in members]
    stored = [
        s for i in range(0, len(keys), 1000) for s in await redis.run("MGET", *keys[i : i + 1000])
    ]
    bodies = (records.Record.FromString(record).body for record in stored if record)
    handsets = map(records.HandsetRecord.FromString, bodies)
    attempts = (call.attempt for h in handsets for call in (h.call, *h.other_calls))
    return [attempt for attempt in attempts if attempt.places]


def _calling_lines(stored: dict[str, bytes]) -> list[Attempt]:
    values = (value for key, value in stored.items() if key.startswith("pstn:call:"))
    calls = (records.PstnCall.FromString(records.Record.FromString(v).body) for v in values)
    return [call.attempt for call in calls if call.attempt.places]


def _sort_records(
    stored: dict[str, bytes], story: Callable[[str], Story], in_calls: Counter[str]
) -> tuple[dict[str, PsapCall], dict[str, records.MgcfCall]]:
    calls, gateways = {}, {}
    for key, value in stored.items():
        # Someone else's key may look like one of ours.
        with contextlib.suppress(DecodeError, UnicodeError):
            function, table, name = key.split(":", 2)
            if table == "lease":
                kind, _, number = name.partition(":number:")
                trace = value.decode().partition(" ")[0]
                story(trace).held.append(
                    f"{function} leases the {kind.strip('{}').upper()} {number}"
                )
                continue
            record = records.Record.FromString(value)
            if function == "psap":
                call = records.PsapRecord.FromString(record.body).call
                calls[call.id] = call
            elif function == "mgcf" and (gateway := records.MgcfCall.FromString(record.body)).media:
                gateways[gateway.circuit.id] = gateway
            for trace, what in _holdings(function, table, record, in_calls):
                story(trace).held.append(what)
    return calls, gateways


def _holdings(
    function: str, table: str, record: records.Record, in_calls: Counter[str]
) -> list[tuple[str, str]]:
    """A handset's calls share some records. Each open packet leg accounts for one bearer."""
    if table == "sessions":
        sessions = records.AnchoredCalls.FromString(record.body).sessions
        live = (session for session in sessions if session.expires_ns > clock.time_ns())
        return [(session.trace, f"{function} holds an anchored session") for session in live]
    if table == "context":
        context = records.EpcContext.FromString(record.body)
        spare = len(context.bearers) > in_calls[context.identity.imei]
        return [(record.trace, "epc holds a dedicated bearer")] if spare else []
    if table == "session":
        session = records.IpCanSession.FromString(record.body)
        spare = len(session.rx_sessions) > in_calls[session.identity.imei]
        return [(record.trace, "pcrf holds an Rx session")] if spare else []
    return [(record.trace, f"{function} holds a {table} record")]
