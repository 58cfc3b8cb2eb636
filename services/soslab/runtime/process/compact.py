"""Several functions in one process. Each has its own ports."""

import asyncio
import contextvars
import dataclasses
import os
import sys
from collections.abc import Callable, Sequence

from soslab.core.signalling import ops
from soslab.pb.node_pb2 import HostAction, HostedMembers
from soslab.runtime.base.environment import Environment
from soslab.runtime.base.errors import BadRequest, NotFound
from soslab.runtime.function import Function
from soslab.runtime.process.config_cache import Opened, Shelf
from soslab.runtime.process.serve import Served, new_node, stop_signal
from soslab.runtime.store.sharing import Shared
from soslab.runtime.transport.dispatch import handles
from soslab.runtime.transport.grpc_server import Server
from soslab.runtime.transport.local import Fabric

# The name by which control reaches such a process.
COMPACT = "compact"


class Compact:
    def __init__(self, environment: Environment, class_of: Callable[[str], type[Function]]) -> None:
        self._environment = environment
        self._class_of = class_of
        self._fabric = Fabric()
        self._opened = Opened()
        self._store = Shared()
        self._addresses: dict[str, str] = {}
        self._served: dict[str, Served] = {}
        self._turn = asyncio.Lock()

    async def serve(self, names: Sequence[str]) -> None:
        """Each function listens where SOSLAB_PEERS says, on the host of SOSLAB_LISTEN."""
        stop, environment = stop_signal(), self._environment
        self._addresses = {name: self._own(environment.address_of(name)) for name in names}
        self._fabric.endpoints = dict.fromkeys(self._addresses.values())
        # Their Lua scripts must be known before the one connection to Redis is made.
        for name in names:
            self._class_of(name)
        node = new_node(COMPACT, environment, None, self._store)
        node.dispatcher.add(self)
        own = Served(node, Server(node.dispatcher, direct=False), Function(node))
        await asyncio.gather(own.listen(), *map(self._start_or_exit, names))
        await stop.wait()
        await asyncio.gather(*(served.drain() for served in self._served.values()))
        await asyncio.gather(*(served.close() for served in (own, *self._served.values())))

    def _own(self, addresses: str) -> str:
        """Of replicas on several hosts, the one on this host."""
        host, replicas = self._environment.listen.rpartition(":")[0], addresses.split("|")
        return next((a for a in replicas if a.rpartition(":")[0] == host), replicas[0])

    def _metrics_of(self, member: str, port: int) -> str:
        """Unless it is given, it is as far from the function's port as the process's own is."""
        shared = self._environment
        if (given := shared.peers.get(f"{member}/metrics")) or not shared.metrics:
            return given or ""
        host, _, own = shared.metrics.rpartition(":")
        return f"{host}:{port + int(own) - int(shared.listen.rpartition(':')[2])}"

    @handles(ops.HOST_ACT)
    async def act(self, request: HostAction) -> HostedMembers:
        async with self._turn:
            if request.action:
                await self._act(request)
        return HostedMembers(states={member: self._state(member) for member in self._addresses})

    async def _act(self, request: HostAction) -> None:
        member, action = request.member, request.action
        if action == "start" and request.address and member.partition("#")[0] in self._addresses:
            self._addresses[member] = request.address
        if member not in self._addresses:
            raise NotFound(f"this process does not hold {member[:40]!r}")
        endpoint = self._fabric.find(self._addresses[member])
        if action in ("kill", "remove"):
            await self._kill(member)
            if action == "remove":
                del self._addresses[member]
        elif action not in ("start", "pause", "resume"):
            raise BadRequest(f"a function in a shared process cannot be told to {action[:40]!r}")
        elif endpoint is not None:
            (endpoint.freeze if action == "pause" else endpoint.thaw)()
        elif action == "start":
            await asyncio.create_task(self._start(member), context=contextvars.Context())

    async def _start_or_exit(self, name: str) -> None:
        """At once: functions that are half started may never let the loop close."""
        try:
            await self._start(name)
        except (SystemExit, OSError) as error:
            print(f"{name} did not start: {error}", file=sys.stderr, flush=True)
            os._exit(1)

    async def _start(self, member: str) -> None:
        name, address, shared = member.partition("#")[0], self._addresses[member], self._environment
        environment = dataclasses.replace(
            shared,
            listen=f"{shared.listen.rpartition(':')[0]}:{address.rpartition(':')[2]}",
            metrics=self._metrics_of(member, int(address.rpartition(":")[2])),
        )
        node = new_node(name, environment, self._fabric, self._store)
        shelf = Shelf(shared.state_dir, name, self._opened)
        served = self._served[member] = await Served.of(node, self._class_of(name), shelf)
        self._fabric.endpoints[address] = node.endpoint
        await served.listen()

    async def _kill(self, member: str) -> None:
        """It is cut off first, so that nothing that it does while it stops is heard."""
        if (served := self._served.pop(member, None)) is not None:
            assert served.node.endpoint is not None
            served.node.endpoint.die()
            served.node.redis.on_close.clear()
            served.node.dispatcher.freeze()
            await served.node.redis.close()
            await served.close()

    def _state(self, member: str) -> str:
        if member not in self._served:
            return "dead"
        return "running" if self._served[member].node.dispatcher.held is None else "paused"
