"""Finds a function's replicas, and sends a request to the one that serves its call."""

import asyncio
import contextlib
import ipaddress
import socket
import zlib
from collections.abc import Container
from functools import partial
from typing import Any

import grpc

from soslab.core.signalling.homes import ENDS, home_key
from soslab.core.signalling.ops import Op
from soslab.runtime.admission.queue_delay import Pressure
from soslab.runtime.base.context import AFFINITY, SENDER_KEY, TRACE_KEY
from soslab.runtime.base.errors import LinkDown, RpcFailed, timed_out
from soslab.runtime.transport import channels
from soslab.runtime.transport.link_client import Link, NoLink, Progress
from soslab.runtime.transport.local import Endpoint, LocalLink

_RESOLVE_EVERY_S = 0.5
_CHECK_EVERY_S = 1.0
_RESOLVE_AT_REST_S = 1.5
# A name that exists is answered at once. One that does not may take DNS a long time.
_FRESH_ANSWER_S = 0.25
_NO_SUCH_NAME = (socket.EAI_NONAME, getattr(socket, "EAI_NODATA", socket.EAI_NONAME))


class Replica:
    def __init__(
        self,
        me: str,
        address: str,
        outside: bool,
        patient: bool,
        pressure: Pressure | None,
        endpoint: Endpoint | None = None,
    ) -> None:
        self._pressure = pressure
        self._patient = patient
        self.address = address
        self._outside = outside
        self._metadata = ((SENDER_KEY, me),)
        self._options = channels.OUTSIDE if outside else channels.CLIENT + channels.KEEPALIVE
        self.link: Link | LocalLink | None = None
        self._always_by_link = False
        if endpoint is not None and not outside and address in endpoint.fabric.endpoints:
            self.link = endpoint.fabric.link(endpoint, address, patient)
            self._always_by_link = not endpoint.fabric.has_sockets
        self._channel: grpc.aio.Channel | None = None
        self._stubs: dict[str, Any] = {}

    def linked(self) -> Link | LocalLink:
        if self.link is None:
            self.link = Link(self.address, self._metadata, True, self._patient, self._pressure)
        return self.link

    async def request(
        self,
        op: Op[Any, Any],
        payload: bytes,
        trace: str,
        timeout: float,
        progress: Progress | None,
        use_link: bool,
    ) -> bytes:
        # Our own framing is for our own functions. Anyone else's service gets grpcio.
        if (use_link or self._always_by_link) and not self._outside:
            try:
                return await self.linked().request(op.path, payload, trace, timeout, progress)
            except NoLink:
                pass
        try:
            return await self._plain(op, payload, trace, timeout, progress)
        except grpc.aio.AioRpcError as error:
            if error.code() == grpc.StatusCode.DEADLINE_EXCEEDED:
                raise timed_out(timeout) from None
            if error.code() == grpc.StatusCode.UNAVAILABLE and not _from_handler(error):
                raise LinkDown("not reachable") from None
            raise RpcFailed(error.details() or error.code().name, error.code()) from None

    async def _plain(
        self,
        op: Op[Any, Any],
        payload: bytes,
        trace: str,
        timeout: float,
        progress: Progress | None,
    ) -> bytes:
        if self._channel is None:
            self._channel = _open_channel(self.address, self._options)
        if op.path not in self._stubs:
            kind = self._channel.unary_stream if op.streams else self._channel.unary_unary
            self._stubs[op.path] = kind(op.path)
        metadata = (*self._metadata, (TRACE_KEY, trace))
        call = self._stubs[op.path](payload, timeout=timeout, metadata=metadata)
        if not op.streams:
            reply: bytes = await call
            return reply
        final: bytes | None = None
        async for reply in call:
            if op.is_final(op.reply.FromString(reply)):
                final = reply
            elif progress is not None:
                progress(reply)
        if final is None:
            raise RpcFailed("the stream ended with no final reply", grpc.StatusCode.INTERNAL)
        return final

    async def close(self) -> None:
        if self.link is not None:
            self.link.close()
        if self._channel is not None:
            await self._channel.close()


def _open_channel(address: str, options: channels.Options) -> grpc.aio.Channel:
    if address.startswith(channels.TLS_SCHEME):
        target = address.removeprefix(channels.TLS_SCHEME)
        return grpc.aio.secure_channel(target, grpc.ssl_channel_credentials(), options)
    return grpc.aio.insecure_channel(address, options)


def _from_handler(error: grpc.aio.AioRpcError) -> bool:
    return any(key == SENDER_KEY for key, _ in error.trailing_metadata() or ())


class Peer:
    """All the replicas behind one name. `addresses` is "host:port", or several joined by "|"."""

    def __init__(
        self,
        me: str,
        addresses: str,
        outside: bool = False,
        patient: bool = False,
        pressure: Pressure | None = None,
        endpoint: Endpoint | None = None,
    ) -> None:
        self.name = "?"
        self.addresses = addresses
        self.outside = outside
        self._replica_at = partial(
            Replica, me, outside=outside, patient=patient, pressure=pressure, endpoint=endpoint
        )
        self._replicas: dict[str, Replica] = {}
        # The replica, if there is just one. Requests take a short way to it.
        self.only: Replica | None = None
        self._known = asyncio.Event()
        self._troubled = asyncio.Event()
        # Clear while the answer is too old to say that no replica is left.
        self._fresh = asyncio.Event()
        self._resolver: asyncio.Task[None] | None = None
        self._checker: asyncio.Task[None] | None = None
        self._has_sockets = endpoint is None or endpoint.fabric.has_sockets
        self._answers: dict[str, list[str]] = {}
        targets = addresses.split("|")
        # grpcio resolves an outside name itself, and sends it as :authority and in TLS.
        near = endpoint.fabric.endpoints if endpoint else ()
        if outside or all(target in near or _is_literal(target) for target in targets):
            self._use({address: self._replica_at(address) for address in targets})
            self._known.set()
            self._fresh.set()
        else:
            self._resolver = asyncio.create_task(self._keep_resolving())

    def _use(self, replicas: dict[str, Replica]) -> None:
        self._replicas = replicas
        self.only = next(iter(replicas.values())) if len(replicas) == 1 else None

    @property
    def replicas(self) -> list[Replica]:
        return list(self._replicas.values())

    async def request(
        self,
        op: Op[Any, Any],
        payload: bytes,
        trace: str,
        timeout: float,
        progress: Progress | None,
        use_link: bool,
    ) -> bytes:
        if not self._known.is_set():
            try:
                await asyncio.wait_for(self._known.wait(), min(timeout, 1.0))
            except TimeoutError:
                raise LinkDown("its name does not resolve") from None
        function, key = AFFINITY.get()
        key = key if function == self.name else trace
        if len(self._replicas) > 1:
            if self.name in ENDS:
                key = home_key(self.name, op, payload, trace)
            if self._checker is None and use_link and self._has_sockets and not self.outside:
                self._checker = asyncio.create_task(self._keep_checking())
        failure, tried = LinkDown("its name does not resolve"), set[str]()
        while replica := self.pick(key, tried) or await self._pick_afresh(key, tried):
            try:
                return await replica.request(op, payload, trace, timeout, progress, use_link)
            except LinkDown as error:
                failure = error
                tried.add(replica.address)
                self._troubled.set()
        raise failure

    def pick(self, trace: str, tried: Container[str] = ()) -> Replica | None:
        """Rendezvous hashing: every function picks the same replica for a call, which keeps its
        messages in order, and a replica that joins or leaves moves only its own share.
        """
        left = [address for address in self._replicas if address not in tried]
        return self._replicas[min(left, key=lambda a: _weight(trace, a))] if left else None

    async def _pick_afresh(self, trace: str, tried: set[str]) -> Replica | None:
        """A replica may have started since the last look at DNS."""
        if not self._fresh.is_set():
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._fresh.wait(), _FRESH_ANSWER_S)
            self._fresh.set()
        return self.pick(trace, tried)

    async def close(self) -> None:
        for task in (self._resolver, self._checker):
            if task is not None:
                task.cancel()
        for replica in list(self._replicas.values()):
            await replica.close()

    async def _keep_checking(self) -> None:
        """A lost host is silent on many links. A call must not wait a second on each in turn."""
        while len(self._replicas) > 1:
            for replica in self._replicas.values():
                if isinstance(link := replica.linked(), Link):
                    link.check()
            await asyncio.sleep(_CHECK_EVERY_S)
        self._checker = None

    async def look_again(self) -> None:
        """Asks DNS now, if the replicas are found by name."""
        if self._resolver is None:
            return
        for target in self.addresses.split("|"):
            # When DNS itself fails, its last answer stands.
            if (addresses := await _resolve(target)) is not None:
                self._answers[target] = addresses
        before = self._replicas
        found = (address for addresses in self._answers.values() for address in addresses)
        self._use({address: before.get(address) or self._replica_at(address) for address in found})
        # Docker gives a stopped container's address to the next one, whichever function it is.
        for gone in before.keys() - self._replicas.keys():
            await before[gone].close()

    async def _keep_resolving(self) -> None:
        """gRPC's own resolver looks again at most every 30 s, too seldom for a moved container."""
        while True:
            self._troubled.clear()
            await self.look_again()
            self._known.set()
            self._fresh.set()
            await asyncio.sleep(_RESOLVE_EVERY_S)
            if self._replicas and not self._troubled.is_set():
                self._fresh.clear()
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._troubled.wait(), _RESOLVE_AT_REST_S)


def _weight(trace: str, address: str) -> int:
    # CRC alone is linear, and would rank the replicas alike for too many calls.
    return (zlib.crc32(f"{trace}{address}".encode()) * 2654435761) & 0xFFFFFFFF


def _is_literal(address: str) -> bool:
    try:
        ipaddress.ip_address(address.rpartition(":")[0].strip("[]"))
    except ValueError:
        return False
    return True


async def _resolve(target: str) -> list[str] | None:
    """Gives no address for a name that does not exist, and None if DNS does not say."""
    host, _, port = target.rpartition(":")
    lookup = asyncio.get_running_loop().getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)
    try:
        records = await asyncio.wait_for(lookup, 1.0)
    except UnicodeError:
        return []
    except OSError as error:
        return [] if error.errno in _NO_SUCH_NAME else None
    # A host with both families is one replica, not two.
    v4 = {f"{record[4][0]}:{port}" for record in records if record[0] == socket.AF_INET}
    return sorted(v4 or {f"[{record[4][0]}]:{port}" for record in records})
