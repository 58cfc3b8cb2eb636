"""The shell around a function: logging, signals, health, metrics and a clean stop."""

import asyncio
import gc
import logging
import signal
import sys
from collections.abc import Coroutine
from typing import Any

import uvloop

from soslab.runtime.base.environment import Environment
from soslab.runtime.function import Function
from soslab.runtime.node import Node
from soslab.runtime.process.config_cache import Shelf
from soslab.runtime.process.management import Management
from soslab.runtime.process.metrics import serve_metrics
from soslab.runtime.process.scheduling import take_turns
from soslab.runtime.store.client import Redis
from soslab.runtime.store.sharing import Shared
from soslab.runtime.transport.grpc_server import Server
from soslab.runtime.transport.local import Fabric

_DRAIN_S = 2.0


def run(name: str, main: Coroutine[Any, Any, None]) -> None:
    logging.basicConfig(level=logging.INFO, format=f"%(asctime)s {name} %(levelname)s %(message)s")
    take_turns()
    # Calls make no cycles, and the default thresholds would scan their objects over and over.
    # The middle generation stays small, since every call waits while it is scanned.
    gc.freeze()
    gc.set_threshold(10_000, 1, 100)
    uvloop.run(main)


class Served:
    """A function with its ports."""

    def __init__(self, node: Node, server: Server, function: Function) -> None:
        self.node = node
        self._server = server
        self._function = function
        self._metrics: asyncio.Server | None = None

    @classmethod
    async def of(
        cls, node: Node, function_class: type[Function], shelf: Shelf | None = None
    ) -> "Served":
        server = Server(node.dispatcher)
        management = Management(node, function_class.MAPS, lambda: server.set_serving(True), shelf)
        function = function_class(node)
        node.dispatcher.add(management)
        node.dispatcher.add(function)
        await node.redis.first_attempt()
        await function.start()
        await management.resume()
        return cls(node, server, function)

    async def listen(self) -> None:
        node, environment = self.node, self.node.environment
        try:
            await self._server.start(environment.listen)
            if environment.metrics:
                self._metrics = await serve_metrics(node, environment.metrics)
        except (OSError, RuntimeError) as error:
            sys.exit(f"{node.name} cannot listen on {environment.listen}: {error}")
        await self._server.set_serving(not node.dispatcher.unready)

    async def drain(self) -> None:
        await self._server.set_serving(False)
        for _ in range(int(_DRAIN_S / 0.05)):
            if not self.node.dispatcher.running:
                break
            await asyncio.sleep(0.05)

    async def close(self) -> None:
        await self._function.stop()
        if self._metrics is not None:
            self._metrics.close()
        await self._server.stop()
        await self.node.close()


def stop_signal() -> asyncio.Event:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


def new_node(
    name: str, environment: Environment, fabric: Fabric | None = None, shared: Shared | None = None
) -> Node:
    try:
        return Node(name, environment, fabric, Redis(environment.redis_url, shared))
    except ValueError as error:
        sys.exit(f"SOSLAB_REDIS_URL: {error}")


async def serve(name: str, cls: type[Function], environment: Environment) -> None:
    await _until_stopped(await Served.of(new_node(name, environment), cls))


async def serve_until_stopped(node: Node, server: Server, function: Function) -> None:
    await _until_stopped(Served(node, server, function))


async def _until_stopped(served: Served) -> None:
    stop = stop_signal()
    await served.listen()
    await stop.wait()
    await served.drain()
    await served.close()
