"""One charging record for each anchored call (TS 23.206 8.2).

It grows inside the session's own record, so it costs no write and survives what the call survives.
"""

import re

from soslab.core.base.topology import user_of
from soslab.core.signalling import ops
from soslab.core.signalling.identities import number_of
from soslab.core.signalling.service_urns import is_emergency_urn
from soslab.pb.identity_pb2 import DOMAIN_CS
from soslab.pb.records_pb2 import AnchoredSession, MscCall
from soslab.pb.vcc_pb2 import ChargingQuery, ChargingRecord, ChargingRecords
from soslab.runtime.base import clock
from soslab.runtime.base.context import TRACE
from soslab.runtime.base.errors import BadRequest
from soslab.runtime.function import Part
from soslab.runtime.transport.dispatch import handles

JOURNAL = "charging"
CHARGING_ROLES = ("vcc", "eatf", "msc")
_PAGE = 500


def opened(other_party: str, terminating: bool = False) -> ChargingRecord:
    return ChargingRecord(
        other_party=number_of(other_party) or other_party,
        terminating=terminating,
        emergency=is_emergency_urn(other_party),
    )


def follow(session: AnchoredSession, now_ns: int) -> None:
    """Starts to charge the leg that has the call, at the instant when the one before stops."""
    leg, charged = session.access, session.charging.legs
    call_id = leg.dialog.call_id
    if not call_id or (charged and charged[-1].call_id == call_id):
        return
    charged.add(
        domain=leg.domain,
        start_ns=_stop(session.charging, now_ns),
        call_id=call_id,
        call_reference=user_of(leg.dialog.remote_target) if leg.domain == DOMAIN_CS else "",
        access_network=leg.access.network_info,
    )


def closed(session: AnchoredSession, id: str, anchor: str, now_ns: int) -> ChargingRecord:
    record = ChargingRecord(
        id=id, trace=session.trace, anchor=anchor, icid=session.icid, served=session.identity
    )
    record.MergeFrom(session.charging)
    record.ended_ns = _stop(record, now_ns)
    return record


def in_cs(other_party: str, reference: str, cell: str, terminating: bool = False) -> ChargingRecord:
    """An MSC charges only the calls that no anchor has, so none is billed twice (8.1)."""
    record = opened("", terminating)
    record.other_party, record.emergency = other_party, is_emergency_urn(other_party)
    record.id, record.trace = reference, TRACE.get()
    record.legs.add(
        domain=DOMAIN_CS, start_ns=clock.time_ns(), call_reference=reference, access_network=cell
    )
    return record


def closed_in_cs(call: MscCall, msc: str, now_ns: int) -> ChargingRecord:
    record = ChargingRecord(anchor=msc, served=call.identity)
    record.MergeFrom(call.charging)
    record.ended_ns = _stop(record, now_ns)
    return record


def _stop(record: ChargingRecord, now_ns: int) -> int:
    """Another replica's clock may be behind the one that started the leg."""
    if record.legs:
        now_ns = record.legs[-1].stop_ns = max(now_ns, record.legs[-1].start_ns)
    return now_ns


class Ledger(Part):
    @handles(ops.CHARGES)
    async def page(self, query: ChargingQuery) -> ChargingRecords:
        if query.after and not re.fullmatch("[0-9]{1,19}-[0-9]{1,19}", query.after):
            raise BadRequest("`after` must be the `next` of a page")
        start = f"({query.after}" if query.after else max(query.since_ns // 10**6, 0)
        key = f"{self.node.name}:{JOURNAL}"
        entries = await self.node.store("XRANGE", key, start, "+", "COUNT", _PAGE)
        return ChargingRecords(
            records=[ChargingRecord.FromString(fields[1]) for _, fields in entries],
            next=entries[-1][0].decode() if len(entries) == _PAGE else "",
        )
