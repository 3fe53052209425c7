"""--replica-of: what a standby has, what it answers, and whom it follows."""

import os
import signal
import struct

from support.binary import BinaryClient, Op, packet, set_packet
from support.link_proxy import FROM_TARGET
from support.metrics import fetch
from support.replication import (NOT_IN_SYNC, READ_ONLY, assert_same_items, status, wait_for_line,
                                 wait_until_applied, wait_until_in_sync)
from support.tier import values_of
from support.waiting import wait_until


def test_a_server_that_has_never_had_a_replica_is_a_primary_in_no_group(client):
    client.set(b"k", b"v")
    found = status(client)
    assert [found[name] for name in ("role", "mode", "term", "position", "peers")] == [
        "primary", "off", 0, 0, 0]
    assert client.command(b"promote") == b"OK"
    assert status(client) == found


def test_a_standby_gets_old_and_new_items_with_their_cas_ids(primary, start_replica):
    writer = primary.connect()
    writer.set_many(values_of(200, 100, b"old"))
    reader = start_replica(primary.port, "--index", "pmap").connect()
    wait_until_in_sync(reader)
    writer.set(b"new", bytes(500_000), flags=7, ttl=1000)
    assert writer.command(b"delete old:0") == b"DELETED"
    assert len(assert_same_items(writer, reader)) == 200
    assert reader.gets(b"new") == writer.gets(b"new")
    assert [status(reader)[name] for name in ("role", "mode", "peer:0:role")] == [
        "replica", "standby", "primary"]
    wait_until(lambda: status(writer)["peer:0:state"] == "in_sync", "the primary sees it in sync")


def test_a_standby_refuses_writes_in_each_dialect(primary, start_replica):
    primary.connect().set(b"k", b"1")
    replica = start_replica(primary.port)
    text, binary = replica.connect(), replica.connect(kind=BinaryClient)
    wait_until_in_sync(text)
    for request in b"set k 0 0 1\r\n2", b"ms k 1\r\n2", b"delete k", b"gat 1 k", b"flush_all":
        assert text.command(request) == READ_ONLY
    for request in set_packet(b"k", b"2"), packet(Op.GAT, b"k", struct.pack(">I", 1)):
        reply = binary.call(request)
        assert (reply.status, reply.value) == (0x86, b"read only replica")
    assert text.get(b"k") == b"1"


def test_a_standby_answers_nothing_from_half_a_copy(primary, link, start_replica, spare_port):
    writer, metrics_port = primary.connect(), spare_port()
    writer.set_many(values_of(3000, 2000))
    link.corrupt(FROM_TARGET, after_bytes=1 << 20)
    link.cut()
    reader = start_replica(link.port, "--metrics", metrics_port).connect()
    link.heal()
    while (reply := reader.command(b"mg key:2999 s")) == NOT_IN_SYNC:
        pass
    assert reply == b"HD s2000" and len(reader.get_many(values_of(3000))) == 3000
    assert link.corrupted_count == 1
    assert [fetch(metrics_port, path)[0] for path in ("/primary", "/replica")] == [503, 200]


def test_a_standby_stops_answering_when_it_hears_nothing(primary, link, start_replica):
    writer = primary.connect()
    writer.set(b"session", b"v")
    reader = start_replica(link.port).connect()
    wait_until_in_sync(reader)
    link.cut()
    assert writer.command(b"delete session") == b"DELETED"
    wait_until(lambda: reader.command(b"mg session") == NOT_IN_SYNC, "it refuses reads")
    wait_until(lambda: status(reader)["state"] == "disconnected", "it says so")
    link.reset()
    link.heal()
    wait_until_applied(writer, reader)
    assert reader.get(b"session") is None


def test_a_standby_that_returns_gets_little_more_than_what_has_changed(primary, link,
                                                                       start_replica):
    writer, values = primary.connect(), values_of(5000, 1000)
    writer.set_many(values)
    replica = start_replica(link.port)
    wait_until_in_sync(replica.connect())
    replica.kill()
    writer.set_many(values_of(50, 1000, version=1))
    assert writer.command(b"delete key:4999") == b"DELETED"
    link.carried.clear()
    reader = replica.start().connect()
    wait_until_in_sync(reader)
    assert link.carried.total() < sum(map(len, values.values())) / 10
    assert len(assert_same_items(writer, reader)) == 4999


def test_a_paused_standby_costs_bounded_memory_and_then_catches_up(primary, start_replica):
    writer, replica = primary.connect(), start_replica(primary.port, "-m", 64)
    reader = replica.connect()
    wait_until_in_sync(reader)
    os.kill(replica.pid, signal.SIGSTOP)
    try:
        for version in range(100):
            writer.set(b"key:%d" % (version % 5), bytes([version]) * 1_000_000)
            assert status(writer)["stream_bytes"] < 68 << 20
        wait_until(lambda: status(writer)["stream_bytes"] == 0, "the primary lets it go")
    finally:
        os.kill(replica.pid, signal.SIGCONT)
    assert len(assert_same_items(writer, reader)) == 5


def test_a_primary_that_restarts_with_its_pool_is_followed_again(primary, start_replica):
    primary.connect().set(b"before", b"v")
    reader = start_replica(primary.port).connect()
    wait_until_in_sync(reader)
    writer = primary.crash_and_restart()
    writer.set(b"after", b"v")
    wait_until(lambda: reader.command(b"mg after") == b"HD", "it follows again")
    assert len(assert_same_items(writer, reader)) == 2


def test_a_primary_that_restarts_empty_does_not_wipe_its_standby(primary, start_replica, folder):
    primary.connect().set(b"k", b"v")
    replica = start_replica(primary.port)
    wait_until_in_sync(replica.connect())
    primary.kill()
    (folder / "primary.pool").unlink()
    primary.start()
    assert "keeps its items" in wait_for_line(replica, "another group id")
    assert status(primary.connect())["mode"] == "off"
    primary.stop()
    reader = replica.connect()
    assert reader.command(b"promote force") == b"OK"
    assert reader.get(b"k") == b"v"


def test_a_pool_with_items_of_its_own_is_not_overwritten(primary, start_server, start_replica,
                                                         folder):
    single = start_server("-e", folder / "replica.pool", "-m", 16)
    single.connect().set(b"k", b"v")
    single.stop()
    replica = start_replica(primary.port)
    assert "keeps its items" in wait_for_line(replica, "belong to no group")
    replica.stop()
    assert single.start().connect().get(b"k") == b"v"


def test_a_smaller_standby_says_that_it_evicts(primary, start_replica):
    values = values_of(5000, 2000)
    primary.connect().set_many(values)
    replica = start_replica(primary.port, "-m", 4)
    reader = replica.connect()
    wait_until_in_sync(reader)
    wait_for_line(replica, "evicts items that its primary may still have")
    found = reader.get_many(values)
    assert 0 < len(found) < len(values) and found.items() <= values.items()


def test_a_smaller_standby_that_may_not_evict_is_never_in_sync(primary, start_replica):
    primary.connect().set_many(values_of(5000, 2000))
    replica = start_replica(primary.port, "-m", 4, "-M")
    wait_for_line(replica, "no room for its items")
    assert replica.connect().command(b"mg key:0") == NOT_IN_SYNC
