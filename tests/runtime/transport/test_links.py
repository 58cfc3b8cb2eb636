import asyncio
import select
import socket

import grpc
import pytest

from soslab.core.signalling import ops
from soslab.pb.le_pb2 import LeRequest, LeResponse
from soslab.pb.link_pb2 import Batch, Frame
from soslab.pb.sip_pb2 import SipRequest, SipResponse
from soslab.runtime.admission.queue_delay import now_ms
from soslab.runtime.base.context import TRACE
from soslab.runtime.base.errors import RpcFailed
from soslab.runtime.transport import peers
from soslab.runtime.transport.channels import LINK_PATH
from soslab.runtime.transport.dispatch import handles
from soslab.runtime.transport.grpc_server import Server
from soslab.runtime.transport.grpc_stream import GrpcStream
from support import eventually


class Echo:
    def __init__(self):
        self.seen, self.gate, self.abandoned = [], asyncio.Event(), asyncio.Event()

    @handles(ops.LE_LOCATE)
    async def locate(self, request):
        self.seen.append((TRACE.get(), request.key))
        if request.key == "slow":
            await self.gate.wait()
        if request.key == "bug":
            raise KeyError("bug")
        return LeResponse(callback=request.key)

    @handles(ops.INVITE)
    async def invite(self, request, stream):
        stream.cancelled.on(self.abandoned.set)
        stream.send(SipResponse(status=180))
        await self.gate.wait()
        return SipResponse(status=200)


@pytest.fixture
async def serve(make_node, ports):
    servers = []

    async def start(address=None):
        node, echo = await make_node("lrf"), Echo()
        node.dispatcher.add(echo)
        echo.dispatcher = node.dispatcher
        echo.server, echo.address = Server(node.dispatcher), address or f"127.0.0.1:{next(ports)}"
        await echo.server.start(echo.address)
        servers.append(echo.server)
        return echo

    yield start
    for server in servers:
        await server.stop()


@pytest.fixture(params=["link", "unary"])
async def pair(request, serve, make_node):
    echo = await serve()
    caller = await make_node("psap", lrf=echo.address)
    caller.use_link = request.param == "link"
    return caller, echo


async def ask(caller, key, timeout=10):
    return (await caller.call("lrf", ops.LE_LOCATE, LeRequest(key=key), timeout)).callback


async def answers(caller):
    return await caller.ask("lrf", ops.LE_LOCATE, LeRequest(key="x")) is not None


async def test_a_slow_handler_delays_no_other(pair):
    caller, echo = pair
    slow = asyncio.create_task(ask(caller, "slow"))
    await eventually(lambda: echo.seen)
    assert await ask(caller, "quick") == "quick"
    echo.gate.set()
    assert await slow == "slow"


@pytest.mark.parametrize(
    ("key", "timeout", "code"),
    [
        ("slow", 0.05, "DEADLINE_EXCEEDED"),
        ("bug", 10, "INTERNAL"),
        ("x" * 300_000, 10, "RESOURCE_EXHAUSTED"),
    ],
    ids=["deadline", "bug", "oversized"],
)
async def test_a_failed_request_has_a_status_and_the_next_is_served(pair, key, timeout, code):
    with pytest.raises(RpcFailed) as failure:
        await ask(pair[0], key, timeout)
    assert failure.value.code.name == code
    assert await ask(pair[0], "next") == "next"


async def test_provisional_replies_come_before_the_final_one(pair):
    caller, echo = pair
    seen = []

    def progress(response):
        seen.append(response.status)
        echo.gate.set()

    final = await caller.call("lrf", ops.INVITE, SipRequest(), 10, progress)
    assert [*seen, final.status] == [180, 200]


async def test_a_set_up_learns_that_its_caller_is_gone(pair):
    caller, echo = pair
    ringing = asyncio.Event()
    call = asyncio.create_task(
        caller.call("lrf", ops.INVITE, SipRequest(), 10, lambda _: ringing.set())
    )
    await ringing.wait()
    call.cancel()
    await asyncio.wait_for(echo.abandoned.wait(), 10)


async def test_a_peer_that_returns_is_reached_again(pair, serve):
    caller, echo = pair
    await ask(caller, "before")
    await echo.server.stop()
    with pytest.raises(RpcFailed, match="lrf"):
        await ask(caller, "during")
    await serve(echo.address)
    await eventually(lambda: answers(caller))


async def test_control_outwaits_a_stall_that_a_function_gives_up_on(serve, make_node):
    echo = await serve()
    control, function = [await make_node(name, lrf=echo.address) for name in ("control", "psap")]
    for caller in (control, function):
        await ask(caller, "before")
    transports = [wire._transport for wire in echo.server._wires]
    for transport in transports:
        transport.pause_reading()
    waiting = asyncio.create_task(ask(control, "during", 60))
    await eventually(lambda: control.peer("lrf").only.link._silence > 2)
    with pytest.raises(RpcFailed, match="silent for a second"):
        await ask(function, "during", 60)
    for transport in transports:
        transport.resume_reading()
    assert await waiting == "during"


async def test_the_frames_of_one_turn_leave_in_one_write_and_keep_their_order(make_node, ports):
    """The peer here is grpcio's own server, so the link's HTTP/2 is checked against it."""
    batches = []

    async def exchange(requests, _):
        async for batch in requests:
            batches.append([LeRequest.FromString(frame.payload).key for frame in batch.frames])
            yield Batch(
                frames=[
                    Frame(
                        kind=Frame.KIND_REPLY,
                        id=f.id,
                        payload=LeResponse(
                            callback="y" * 200_000 * (f.id == 1)
                        ).SerializeToString(),
                    )
                    for f in batch.frames
                ]
            )

    handler = grpc.stream_stream_rpc_method_handler(
        exchange, Batch.FromString, Batch.SerializeToString
    )
    server, address = grpc.aio.server(), f"127.0.0.1:{next(ports)}"
    server.add_generic_rpc_handlers(
        [grpc.method_handlers_generic_handler("soslab.v1.Link", {"Exchange": handler})]
    )
    server.add_insecure_port(address)
    await server.start()
    caller = await make_node("psap", lrf=address)
    assert len(await ask(caller, "x" * 200_000)) == 200_000
    keys = [str(n) for n in range(100)]
    await asyncio.gather(*(ask(caller, key) for key in keys))
    assert keys in batches
    await server.stop(None)


async def test_grpcio_can_use_the_link_on_both_ports(serve):
    echo, payload = await serve(), LeRequest(key="x" * 100_000).SerializeToString()

    async def exchange(address):
        async with grpc.aio.insecure_channel(address) as channel:
            call = channel.stream_stream(LINK_PATH, Batch.SerializeToString, Batch.FromString)()
            hello = await call.read()
            await call.write(
                Batch(
                    frames=[
                        Frame(
                            kind=Frame.KIND_REQUEST,
                            id=7,
                            method=ops.LE_LOCATE.path,
                            payload=payload,
                        )
                    ]
                )
            )
            (reply,) = (await call.read()).frames
            assert (reply.id, len(LeResponse.FromString(reply.payload).callback)) == (7, 100_000)
            return hello.direct_port

    await exchange(f"127.0.0.1:{await exchange(echo.address)}")


async def test_a_peer_with_no_link_is_reached_by_plain_rpcs(make_node, ports):
    async def locate(request, _):
        return LeResponse(callback=f"own {request.key}")

    handler = grpc.unary_unary_rpc_method_handler(
        locate, LeRequest.FromString, LeResponse.SerializeToString
    )
    server, address = grpc.aio.server(), f"127.0.0.1:{next(ports)}"
    server.add_generic_rpc_handlers(
        [grpc.method_handlers_generic_handler("soslab.v1.Le", {"Locate": handler})]
    )
    server.add_insecure_port(address)
    await server.start()
    caller = await make_node("psap", lrf=address)
    assert [await ask(caller, key) for key in "ab"] == ["own a", "own b"]
    await server.stop(None)


async def test_replicas_share_the_calls_and_stand_in_for_each_other(serve, make_node):
    echoes = [await serve() for _ in range(2)]
    caller = await make_node("psap", lrf="|".join(echo.address for echo in echoes))

    async def call(trace):
        TRACE.set(trace)
        return [await ask(caller, key) for key in "ab"]

    traces = [f"u{n:016x}" for n in range(100)]
    await asyncio.gather(*map(call, traces))
    served = [{trace for trace, _ in echo.seen} for echo in echoes]
    assert not served[0] & served[1] and min(map(len, served)) > 20
    await echoes[0].server.stop()
    assert await asyncio.gather(*map(call, traces)) == [["a", "b"]] * 100


async def test_a_silent_replica_is_given_up_before_a_call_meets_it(serve, make_node):
    silent, other = await serve(), await serve()
    caller = await make_node("psap", lrf=f"{silent.address}|{other.address}")
    assert await ask(caller, "a") == "a"
    (replica, _) = caller.peer("lrf").replicas
    await eventually(lambda: replica.link is not None and replica.link.up)
    silent.dispatcher.freeze()
    await eventually(lambda: not replica.link.up)
    silent.dispatcher.thaw()
    await eventually(lambda: replica.link.up)


async def test_a_replica_that_replaced_the_known_one_is_found_at_once(
    serve, make_node, monkeypatch
):
    old, new = await serve(), await serve()
    listed = [old.address]

    async def resolve(_):
        return list(listed)

    monkeypatch.setattr(peers, "_resolve", resolve)
    monkeypatch.setattr(peers, "_RESOLVE_AT_REST_S", 3600)
    monkeypatch.setattr(peers, "_FRESH_ANSWER_S", 60)
    caller = await make_node("psap", lrf="lrf:7900")
    assert await ask(caller, "a") == "a"
    await eventually(lambda: not caller.peer("lrf")._fresh.is_set())
    listed[:] = [new.address]
    await old.server.stop()
    assert await ask(caller, "b") == "b"
    assert [key for _, key in new.seen] == ["b"]


@pytest.mark.skipif(not hasattr(select, "POLLRDHUP"), reason="only Linux tells of the hang-up")
@pytest.mark.parametrize("gives_up", [True, False])
async def test_a_thawed_function_serves_only_a_caller_that_still_waits(serve, gives_up):
    """The loop does not run between the write and the close, just as in a frozen process."""
    echo = await serve()
    stream = GrpcStream.client(echo.address, LINK_PATH, ())
    with socket.create_connection(("127.0.0.1", echo.server._direct_port)) as caller:
        caller.sendall(stream.send(Batch(sent_ms=now_ms()).SerializeToString()))
        await asyncio.to_thread(caller.recv, 1)
        (wire,) = echo.server._wires
        await eventually(lambda: wire.stream.metadata)
        request = Frame(kind=Frame.KIND_REQUEST, id=1, method=ops.LE_LOCATE.path, timeout_ms=60_000)
        late = Batch(frames=[request], sent_ms=now_ms() - 1000)
        caller.sendall(stream.send(late.SerializeToString()))
        if gives_up:
            caller.shutdown(socket.SHUT_WR)
        await eventually(lambda: echo.seen or wire.closed.done())
        await asyncio.sleep(0)
    assert len(echo.seen) == (not gives_up)


@pytest.mark.parametrize("use_link", [True, False])
async def test_a_replica_that_has_no_settings_yet_is_passed_over(serve, make_node, use_link):
    ready, joining = await serve(), await serve()
    joining.dispatcher.unready = "has no settings yet"
    caller = await make_node("psap", lrf=f"{ready.address}|{joining.address}")
    caller.use_link = use_link
    for number in range(20):
        TRACE.set(f"u{number:016x}")
        assert await ask(caller, "a") == "a"
    assert (len(ready.seen), joining.seen) == (20, [])
