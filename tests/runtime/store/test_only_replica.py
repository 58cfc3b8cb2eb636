"""The short ways of a function's only replica, and of functions that share a process."""

import asyncio

import pytest

from soslab.core.schema.settings import Pool
from soslab.lab.labfile.definition import Definition
from soslab.pb.records_pb2 import Dialog
from soslab.runtime.admission.queue_delay import Pressure
from soslab.runtime.base.environment import Environment
from soslab.runtime.base.errors import StoreDown
from soslab.runtime.state.leases import Leases
from soslab.runtime.state.records import Table
from soslab.runtime.store.client import Redis
from soslab.runtime.store.sharing import Shared
from soslab.runtime.transport.outbox import Outbox
from support import eventually

HERE = Environment().listen


def count(dialog):
    dialog.local_cseq += 1
    return dialog.local_cseq


def calls_of(redis, command):
    stats = redis.ask("INFO", "commandstats").decode()
    return int(stats.partition(f"cmdstat_{command}:calls=")[2].partition(",")[0] or 0)


@pytest.mark.parametrize(
    ("listed", "alone"),
    [(HERE, True), (f"{HERE}|127.0.0.1:1", False), ("127.0.0.1:1", False), ("eatf:7900", False)],
)
async def test_a_replica_is_alone_only_if_it_is_the_one_listed(make_node, listed, alone):
    assert (await make_node("eatf", eatf=listed)).alone == alone


async def test_one_that_has_had_company_never_relies_on_being_alone_again(make_node):
    node = await make_node("eatf", eatf=HERE)
    for listed in (f"{HERE}|127.0.0.1:1", HERE):
        compiled = Definition.builtin().compile()
        compiled.source.addresses["eatf"] = listed
        node.configure(compiled.open())
        assert not node.alone


async def test_its_changes_need_no_script_and_are_all_stored(make_node, redis):
    table = Table(node := await make_node("eatf", eatf=HERE), "t", Dialog)
    await table.change("k", count)
    seen = await asyncio.gather(*(table.change("k", count) for _ in range(49)))
    await node.redis.run("PING")
    assert (seen, calls_of(redis, "evalsha")) == (list(range(2, 51)), 0)
    assert await Table(await make_node("eatf"), "t", Dialog).get("k") == Dialog(local_cseq=50)


async def test_it_does_not_remember_a_change_that_a_later_write_has_overtaken(make_node):
    table = Table(await make_node("eatf", eatf=HERE), "t", Dialog)
    await asyncio.gather(table.change("put", count), table.put("put", Dialog(local_cseq=7)))
    await asyncio.gather(table.change("taken", count), table.take("taken"))
    assert [await table.get(key) for key in ("put", "taken")] == [Dialog(local_cseq=7), None]


async def test_a_record_leaves_before_the_message_that_follows_it(make_node, redis):
    class Sink:
        def backlog(self):
            return 0

        def send(self, _):
            seen.append(redis.ask("EXISTS", "eatf:t:k"))

    seen, table = [], Table(await make_node("eatf", eatf=HERE), "t", Dialog)
    Outbox(Pressure(), Sink()).ping()
    await table.put("k", Dialog(local_cseq=1))
    await eventually(lambda: seen)
    assert seen == [1]


async def test_its_changes_outlast_an_outage(make_node, redis):
    node = await make_node("eatf", eatf=HERE)
    table = Table(node, "t", Dialog)
    for key in ("kept", "ended"):
        await table.change(key, count)
    redis.kill()
    assert await asyncio.gather(*(table.change("kept", count) for _ in range(2))) == [2, 3]
    await table.change("ended", Dialog.Clear)
    redis.start()
    await eventually(lambda: node.redis.up and not node.redis.backlog and redis.ask("DBSIZE") == 2)
    other = Table(await make_node("eatf"), "t", Dialog)
    assert [await other.get(key) for key in ("kept", "ended")] == [Dialog(local_cseq=3), None]


async def test_a_number_that_it_frees_is_free_for_all(make_node, redis):
    node, pool = await make_node("lrf", lrf=HERE), Pool("0000000100", 1)
    leases = Leases(node, "esqk")
    number = await leases.lease("first", pool, 60)
    assert await leases.holder_of(number) == "first"
    leases.release("first")
    assert await leases.holder_of(number) == ""
    assert redis.ask("KEYS", "lrf:lease:*:holder:*") == []
    assert await Leases(await make_node("lrf"), "esqk").lease("second", pool, 60) == number


async def test_of_two_that_share_a_connection_the_dead_one_loses_its_waiting_writes(redis):
    shared = Shared()
    living, dying = Redis(redis.url, shared), Redis(redis.url, shared)
    await living.first_attempt()
    assert len(redis.ask("CLIENT", "LIST").splitlines()) == 2
    redis.kill()
    living.post("SET", "living", 1)
    dying.post("SET", "dying", 1)
    await eventually(lambda: living.backlog == dying.backlog == 1)
    await dying.close()
    redis.start()
    await eventually(lambda: living.up)
    assert await living.run("MGET", "living", "dying") == [b"1", None]
    with pytest.raises(StoreDown):
        await dying.run("PING")
    await living.close()
