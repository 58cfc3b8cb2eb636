"""The Control service, and the way to the handsets and the PSAPs."""

import asyncio
import contextlib
import os
from collections.abc import Sequence
from functools import cache, partial
from importlib.metadata import version
from typing import Any

from soslab.core.base.errors import InputError
from soslab.core.base.topology import FUNCTIONS
from soslab.core.signalling import ops
from soslab.core.signalling.sip import copy_of
from soslab.lab.audit.auditor import audit
from soslab.lab.audit.diameter import exchanges
from soslab.lab.audit.geography import Geography
from soslab.lab.control.keeper import Keeper
from soslab.lab.control.search import find_calls
from soslab.lab.control.supervisor import Supervisor, call_replica
from soslab.lab.control.traces import settled_trace
from soslab.lab.hosting.host import function_of
from soslab.lab.labfile import definition as labfile
from soslab.pb.control_pb2 import (
    Addresses,
    ApplyRequest,
    AuditReport,
    AuditRequest,
    CallSearch,
    CallStories,
    LabStatus,
    Trace,
)
from soslab.pb.identity_pb2 import NoReply
from soslab.pb.node_pb2 import Configured, HostAction, HostedMembers, LabConfig, MapChunk, TraceIds
from soslab.procedures.pending_setups import either
from soslab.procedures.sip import RINGING_S
from soslab.runtime.base import clock
from soslab.runtime.base.context import Signal, Stream
from soslab.runtime.base.environment import is_loopback
from soslab.runtime.base.errors import BadRequest, NotFound, RpcFailed, StoreDown
from soslab.runtime.function import Function
from soslab.runtime.node import Node
from soslab.runtime.process.compact import COMPACT
from soslab.runtime.process.config_cache import Shelf, digest_of
from soslab.runtime.store.connection import Refusing
from soslab.runtime.transport.dispatch import handles

_RELAYED = {
    "/soslab.v1.Handsets/": "ue",
    "/soslab.v1.Recordings/": "media",
    "/soslab.v1.Desk/": "psap",
    "/soslab.v1.DiameterEdge/": "diamgw",
}


_version = cache(partial(version, "soslab"))


def stamped(config: LabConfig) -> LabConfig:
    config.revision = ""
    config.revision = digest_of(config.SerializeToString(deterministic=True))[:16]
    return config


class Control(Function):
    def __init__(self, node: Node, shelf: Shelf, start: LabConfig) -> None:
        super().__init__(node)
        self._shelf = shelf
        self.supervisor = Supervisor(node, shelf)
        self.keeper = Keeper(node, self.supervisor)
        self._turn = asyncio.Lock()
        # How many keys Redis had thrown out for want of memory at the last look.
        self._evicted: float | None = None
        # While a scenario has the lab: its end, and the settings to go back to.
        self._loan: Signal | None = None
        self._lasting = self._resume(stamped(start))
        self._addresses = dict(self._lasting.addresses)
        self._use(self._lasting)
        for path, op in ops.BY_PATH.items():
            if target := _RELAYED.get(path[: path.rindex("/") + 1]):
                node.dispatcher.route(op, partial(self._relay, target, op))

    def _resume(self, start: LabConfig) -> LabConfig:
        """What was applied survives a restart, unless the lab file has changed meanwhile."""
        before, applied = self._shelf.load("start"), self._shelf.load("applied")
        if before is not None and applied is not None and before.revision == start.revision:
            return applied
        self._shelf.save(start, "start")
        self._shelf.save(start, "applied")
        return start

    def _use(self, config: LabConfig) -> None:
        self.node.configure(self._shelf.open(config, {}))
        # `transport` is about the network under test, which control is no part of.
        self.node.use_link = True

    async def start(self) -> None:
        self.node.spawn(self.supervisor.run())

    async def stop(self) -> None:
        await self.supervisor.close()

    async def _relay(self, target: str, op: ops.Op[Any, Any], request: Any) -> Any:
        if target in FUNCTIONS and target not in (*self.supervisor.functions, *self.settings.peers):
            raise BadRequest(f"this lab runs only some functions, and {target} is not one of them")
        return await self.node.call(target, op, request, RINGING_S + 10)

    @handles(ops.HOST_ACT)
    async def host_act(self, request: HostAction) -> HostedMembers:
        """Passes it on to the shared process that holds the member, and reports all of them."""
        peer, hosted = self.node.peer(COMPACT), HostedMembers()
        await peer.look_again()
        for process in peer.replicas:
            try:
                states = (await call_replica(process, ops.HOST_ACT, HostAction())).states
            except RpcFailed:
                continue
            if request.action and function_of(request.member) in states:
                states = (await call_replica(process, ops.HOST_ACT, request)).states
            hosted.states.update(states)
        if request.action and function_of(request.member) not in hosted.states:
            raise NotFound(f"no shared process that answers holds {request.member[:40]!r}")
        return hosted

    @handles(ops.STATUS)
    async def status(self, _: NoReply) -> LabStatus:
        with contextlib.suppress(StoreDown):
            await self.node.redis.try_writing()
        statuses = await self.supervisor.statuses()
        for status in statuses if isinstance(failure := self.node.redis.failure, Refusing) else ():
            status.store_reachable, status.store_failure = False, str(failure)
        store = await self.node.redis.figures(
            "used_cpu_sys", "used_cpu_user", "used_memory", "evicted_keys"
        )
        if store["evicted_keys"] > (
            store["evicted_keys"] if self._evicted is None else self._evicted
        ):
            self.node.redis.lost_ns = clock.time_ns()
        if self.node.redis.up:
            self._evicted = store["evicted_keys"]
        return LabStatus(
            store_cpu_seconds=store["used_cpu_sys"] + store["used_cpu_user"],
            store_bytes=int(store["used_memory"]),
            cores=os.cpu_count() or 1,
            ready=self.supervisor.is_ready(statuses) and self.node.redis.up,
            functions=statuses,
            hosting="compact" if any(s.shares_process for s in statuses) else "processes",
            version=_version(),
            time_ns=clock.time_ns(),
        )

    @handles(ops.GET_CONFIG)
    async def get_config(self, _: NoReply) -> LabConfig:
        return self.config.source

    @handles(ops.PUT_MAP)
    async def put_map(self, chunk: MapChunk) -> NoReply:
        self._shelf.add_chunk(chunk)
        return NoReply()

    @handles(ops.APPLY)
    async def apply(self, request: ApplyRequest) -> Configured:
        config = copy_of(request.config)
        try:
            labfile.checked(config)
        except InputError as error:
            raise BadRequest(str(error)) from None
        if missing := [d for d in (config.cells, config.areas) if not self._shelf.has_map(d)]:
            return Configured(missing_maps=missing)
        if not request.for_loan:
            # A lasting change must not be undone by a scenario that ends after it.
            async with self._turn:
                self._keep(config)
                return await self._put_in_force(config)
        if self._loan is None:
            raise BadRequest("nobody has borrowed the lab")
        return await self._put_in_force(config)

    @handles(ops.SET_ADDRESSES)
    async def set_addresses(self, request: Addresses) -> Configured:
        local = all(is_loopback(address.rpartition(":")[0]) for address in request.addresses)
        if request.function not in FUNCTIONS or not request.addresses or not local:
            raise BadRequest("give a function of the lab, and its addresses on loopback")
        return await self.place(request.function, request.addresses)

    async def place(self, function: str, addresses: Sequence[str]) -> Configured:
        self._addresses[function] = "|".join(addresses)
        self._keep(self._lasting)
        return await self._put_in_force(self.config.source, first=function)

    def _keep(self, config: LabConfig) -> None:
        self._lasting = copy_of(config)
        self._lasting.addresses.update(self._addresses)
        self._shelf.save(stamped(self._lasting), "applied")

    async def _put_in_force(self, config: LabConfig, first: str = "") -> Configured:
        config = copy_of(config)
        config.addresses.clear()
        config.addresses.update(self._addresses)
        if stamped(config).revision == self.config.source.revision:
            return Configured()
        self._use(config)
        if first:
            # An only replica must know that it has company before anyone is sent to the other.
            await self.supervisor.push({first})
        return Configured(unreached=await self.supervisor.push())

    @handles(ops.BORROW)
    async def borrow(self, _: NoReply, stream: Stream[NoReply]) -> NoReply:
        async with self._turn:
            self._loan = stream.cancelled
            stream.send(NoReply())
            await either(asyncio.Future[None](), stream.cancelled)
            self._loan = None
            await self._put_in_force(self._lasting)
        return NoReply()

    @handles(ops.GIVE_BACK)
    async def give_back(self, _: NoReply) -> NoReply:
        if self._loan is not None:
            self._loan.fire()
        return NoReply()

    @handles(ops.KEEP_TRACES)
    async def keep_traces(self, request: TraceIds) -> NoReply:
        await self.keeper.keep(request.traces)
        return NoReply()

    @handles(ops.GET_TRACE)
    async def get_trace(self, request: TraceIds) -> Trace:
        return await settled_trace(self.supervisor, self.node.redis, request)

    @handles(ops.AUDIT)
    async def audit(self, request: AuditRequest) -> AuditReport:
        report = await audit(self.node.redis, self.config, request, self.geography(), self._gaps)
        report.diameter.update(await exchanges(self.node.redis, request.traces, request.since_ns))
        return report

    def geography(self) -> Geography:
        def read_map(digest: str) -> bytes | None:
            return self._shelf.read_map(digest) if self._shelf.has_map(digest) else None

        return Geography(read_map, self.config.source.cells)

    async def _gaps(self) -> list[tuple[int, str]]:
        redis = self.node.redis
        await redis.check()
        status = await self.status(NoReply())
        lost_ns = max(redis.lost_ns, *(function.store_lost_ns for function in status.functions))
        gaps = (
            [(lost_ns, "Redis has lost data since then, so calls may be missing")]
            if lost_ns
            else []
        )
        for function in status.functions:
            if function.store_backlog or (function.revision and function.store_failure):
                why = function.store_failure or "Redis: it has not caught up"
                return [
                    *gaps,
                    (status.time_ns, f"{function.name} cannot store its evidence; {why}"),
                ]
        return gaps

    @handles(ops.FIND_CALLS)
    async def find_calls(self, request: CallSearch) -> CallStories:
        return await find_calls(self.node, request)
