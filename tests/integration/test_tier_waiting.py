"""No worker waits for the tier, a connection's reads overlap, and their memory is bounded."""

import socket

import pytest

from support.binary import BinaryClient, Op, packet
from support.server import IS_SANITIZED
from support.tier import (MIB, assert_all_there, assert_no_trouble, store_in_tier, tier_flags,
                          tier_of, values_of)
from support.waiting import wait_until

COLD = values_of(100)


@pytest.fixture
def tier(pool):
    return tier_of(pool)


@pytest.fixture
def start(start_server, pool, tier, faults):
    """With one worker, which all connections share."""
    def run(values=COLD, **options):
        server = start_server(*tier_flags(pool, "ext_threads=4", **options), "-t", 1,
                              environment=faults.environment)
        faults.record_calls(tier)
        store_in_tier(server.connect(), values)
        return server

    return run


def test_the_pool_is_served_while_a_read_is_held_up(start, faults, tier):
    server = start()
    waiting, other = server.connect(), server.connect()
    with faults.file_hangs(tier, "reads"):
        waiting.send(b"mg key:0 v\r\nset order 0 0 1\r\nv\r\nmg key:1 s\r\n")
        wait_until(lambda: faults.calls("read"), "the read hangs")
        other.set(b"hot", b"value")
        assert other.get_many([b"hot", b"order"]) == {b"hot": b"value"}
        assert other.command(b"touch key:0 1000") == b"TOUCHED"
        assert other.command(b"delete key:2") == b"DELETED"
    assert waiting.ask(b"") == b"VA 2000\r\n%b\r\nSTORED\r\nHD s2000\r\n" % COLD[b"key:0"]
    assert {call.thread for call in faults.calls("read")} == {"tier-read"}
    assert not any(call.thread.startswith("worker")
                   for call in faults.calls("write") + faults.calls("sync"))


@pytest.mark.parametrize("denied", [None, "io_setup"])
@pytest.mark.parametrize("form", [b"one get", b"get %b\r\n", b"mg %b v\r\n", b"binary"])
def test_a_connections_reads_overlap_and_its_replies_keep_their_order(start, faults, tier, form,
                                                                      denied):
    if denied:
        faults.deny(denied)
    client = start().connect(kind=BinaryClient) if form == b"binary" else start().connect()
    with faults.file_hangs(tier, "reads"):
        if form == b"binary":
            client.send(b"".join(packet(Op.GETQ, key) for key in COLD))
        elif form == b"one get":
            client.send(b"get %b\r\n" % b" ".join(COLD))
        else:
            client.send(b"".join(form % key for key in COLD))
        wait_until(lambda: len(faults.calls("read")) > 1, "a read begins beside one that hangs")
    replies = client.ask(b"")
    if form == b"binary":
        replies = b"".join(reply.value for reply in replies)
    positions = [replies.index(value) for value in COLD.values()]
    assert positions == sorted(positions) and len(faults.calls("read")) == len(COLD)


def test_a_value_that_changes_during_its_read_is_the_old_one_or_the_new(start, faults, tier):
    server = start()
    reader, appender, writer = (server.connect() for _ in range(3))
    with faults.file_hangs(tier, "reads"):
        reader.send(b"mg key:0 v\r\n")
        appender.send(b"append key:1 0 0 1\r\n+\r\n")
        wait_until(lambda: len(faults.calls("read")) == 2, "both reads hang")
        writer.set_many({b"key:0": b"new", b"key:1": b"new"})
    assert reader.ask(b"") in (b"VA 3\r\nnew\r\n", b"VA 2000\r\n%b\r\n" % COLD[b"key:0"])
    assert appender.read_line() == b"STORED"
    assert writer.get_many([b"key:0", b"key:1"]) == {b"key:0": b"new", b"key:1": b"new+"}


def test_clients_that_leave_during_a_read_do_no_harm(start, faults, tier):
    server = start()
    client = server.connect()
    with faults.file_hangs(tier, "reads"):
        for _ in range(20):
            leaving = server.connect()
            leaving.send(b"get %b\r\n" % b" ".join(COLD))
            leaving.close()
        wait_until(lambda: faults.calls("read"), "a read hangs")
    assert_all_there(client, COLD)
    assert_no_trouble(client)


def test_clients_that_do_not_read_hold_little_memory_and_hold_nobody_up(start):
    values = values_of(40, 500_000)
    server = start(values, pool_mib=8)
    client = server.connect()
    before = server.anonymous_bytes()
    # Together they ask for 1.6 GB.
    idlers = [server.connect() for _ in range(8)]
    for idler in idlers:
        idler.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
        idler.send(b"get %b\r\n" % b" ".join(list(values) * 10))
    wait_until(lambda: list(client.stats("conns").values()).count("conn_mwrite") >= len(idlers),
               "their replies are held up")
    assert_all_there(client, values)
    assert IS_SANITIZED or server.anonymous_bytes() - before < 128 * MIB
