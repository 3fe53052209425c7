"""`stillcache promote` without etcd."""

import contextlib
import itertools
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.cli import Cli
from support.client import storage_request
from support.replication import (READ_ONLY, assert_same_items, replica_of, status, wait_for_line,
                                 wait_until_applied, wait_until_in_sync)
from support.server import HOST
from support.waiting import wait_until


def cli_for(server):
    return Cli("--server", f"{HOST}:{server.port}")


@pytest.fixture
def replica(primary, start_replica):
    started = start_replica(primary.port)
    wait_until_in_sync(started.connect())
    return started


def write_until_closed(client, prefix, acknowledged):
    """Keeps 20 sets in flight."""
    numbers = itertools.count()
    with contextlib.suppress(ConnectionError):
        while True:
            keys = [b"%b:%d" % (prefix, next(numbers)) for _ in range(20)]
            client.socket.sendall(b"".join(storage_request(b"set", key, b"v") for key in keys))
            received = b""
            while received.count(b"\n") < len(keys) and (more := client.socket.recv(4096)):
                received += more
            replies = received.split(b"\r\n")[:-1]
            assert set(replies) <= {b"STORED", READ_ONLY}
            acknowledged += [key for key, reply in zip(keys, replies) if reply == b"STORED"]
            if len(replies) < len(keys):
                return


def test_a_handover_loses_no_write_and_closes_the_old_primarys_clients(primary, replica):
    acknowledged = []
    with ThreadPoolExecutor() as threads:
        writers = [threads.submit(write_until_closed, primary.connect(), b"%d" % number,
                                  acknowledged) for number in range(3)]
        wait_until(lambda: len(acknowledged) > 2000, "the writers are under way")
        try:
            cli_for(replica)("promote")
        except AssertionError:
            primary.kill()
            raise
        for writer in writers:
            writer.result()
    successor, predecessor = replica.connect(), primary.connect()
    assert len(successor.get_many(acknowledged)) == len(acknowledged)
    assert predecessor.store(b"set", b"k", b"v") == READ_ONLY
    successor.set(b"k", b"v")
    assert b"k" in assert_same_items(successor, predecessor)


def test_roles_outlast_restarts_and_outrank_the_flags(primary, replica):
    cli_for(replica)("promote")
    primary.kill()
    replica.crash_and_restart().set(b"k", b"v")
    assert primary.start().connect().store(b"set", b"k", b"old") == READ_ONLY
    wait_for_line(primary, "start it with --replica-of")


def test_no_cas_id_repeats_through_handovers_and_a_forced_promotion(primary, replica):
    ids = []

    def write_on(server):
        client = server.connect()
        for _ in range(3):
            client.set(b"k", b"v")
            ids.append(client.gets(b"k").cas)

    for old, new in (primary, replica), (replica, primary):
        write_on(old)
        wait_until_applied(old.connect(), new.connect())
        cli_for(new)("promote")
    wait_until_in_sync(replica.connect())
    replica.kill()
    write_on(primary)
    primary.kill()
    cli_for(replica.start())("promote", "--force")
    write_on(replica)
    assert ids == sorted(set(ids)) and ids[-1] < 2**53


def test_without_its_primary_a_standby_is_promoted_only_by_force(primary, link, start_replica):
    writer, replica = primary.connect(), start_replica(link.port)
    writer.set(b"shared", b"v")
    wait_until_applied(writer, replica.connect())
    link.refuse()
    writer.set(b"missed", b"v")
    assert "use --force" in cli_for(replica).fails("promote")
    cli_for(replica)("promote", "--force")
    successor = replica.connect()
    assert successor.command(b"delete shared") == b"DELETED"
    successor.set(b"new", b"v")

    primary.stop()
    primary.flags += replica_of(replica.port)
    assert assert_same_items(successor, primary.start().connect()).keys() == {b"new"}


def test_a_promoted_standby_revives_no_expired_item_though_its_clock_is_behind(
        primary, start_replica, faults):
    faults.set_clock_offset(-3600)
    writer, replica = primary.connect(), start_replica(primary.port, environment=faults.environment)
    writer.set(b"brief", b"v", ttl=1)
    writer.set(b"longer", b"v", ttl=1000)
    wait_until(lambda: writer.get(b"brief") is None, "the item has expired")
    wait_until_applied(writer, replica.connect())
    primary.kill()
    cli_for(replica)("promote", "--force")
    successor = replica.crash_and_restart()
    assert successor.stats()["time"] < time.time() - 3000
    assert successor.get(b"brief") is None
    assert 800 < int(successor.command(b"mg longer t").removeprefix(b"HD t")) <= 1000


def test_a_delayed_flush_happens_on_the_promoted_standby(primary, replica):
    writer = primary.connect()
    writer.set(b"k", b"v")
    assert writer.command(b"flush_all 3") == b"OK"
    cli_for(replica)("promote")
    successor = replica.connect()
    wait_until(lambda: successor.get(b"k") is None, "the flush has happened")
    assert assert_same_items(successor, primary.connect()) == {}


def test_group_shows_the_nodes(primary, replica):
    client = primary.connect()
    wait_until(lambda: status(client)["in_sync_nodes"] == 2, "both are in sync")
    heading, _columns, *rows = cli_for(primary)("group").decode().splitlines()
    assert heading == "without etcd, async, term 1"
    assert [row.split()[:3] for row in rows] == [[f"{HOST}:{primary.port}", "primary", "in_sync"],
                                                 [f"{HOST}:{replica.port}", "replica", "in_sync"]]
    primary.kill()
    wait_until(lambda: b"it cannot be reached" in cli_for(replica)("group"), "it tells its trouble")
