"""What a replica that is slow or dead costs the primary, and what it may still do."""

import json

import pytest

from support.client import storage_request
from support.group import TOO_FEW_IN_SYNC, Refused, require, wait_for
from support.replication import READ_ONLY


def test_slow_tells_of_a_wait_for_a_replica(new_group):
    group = new_group(size=2)
    primary, replica = group.start()
    client = group.primary_client(primary)
    replica.pause()
    client.set(b"held", b"v")
    assert client.get(b"held") == b"v"
    rows = [row for row in json.loads(primary.cli()("slow", "--json")) if row["key"] == "held"]
    require(rows and rows[0]["duration_us"] > 100_000, "the set came before the replica's drop")
    assert (rows[0]["command"], rows[0]["cause"]) == ("set", "replica")


def test_roles_show_in_health_checks_statistics_and_replies(new_group):
    group = new_group(size=2)
    primary, replica = group.start()
    client = group.primary_client(primary)
    client.set(b"k", b"v")
    value = replica.client().get(b"k")
    with pytest.raises(Refused, match=READ_ONLY.decode()):
        replica.client().set(b"k", b"w")
    health = [primary.health(), replica.health()]
    own, other = primary.replication(), replica.replication()
    shown = primary.cli()("group").decode()
    require(group.state() == (client.replication()["term"], [primary, replica])
            and "fallen behind" not in primary.log(), "the roles have not changed")

    assert value == b"v" and health == [(200, 503), (503, 200)]
    assert (own["role"], own["mode"], own["peer:0:address"]) == ("primary", "sync", replica.address)
    assert (other["role"], other["peer:0:address"]) == ("replica", primary.address)
    assert own["group_id"] == other["group_id"] and replica.address in shown

    # A replica that no longer hears its primary stops answering.
    primary.peer_link.cut()
    client.set(b"k", b"w")
    wait_for(lambda: replica.health() == (503, 503), "the replica is down for a proxy")
    with pytest.raises(Refused):
        replica.client().get(b"k")


@pytest.mark.parametrize("fault", ["kill", "pause"])
def test_a_dead_replica_costs_one_pause(new_group, fault):
    group = new_group()
    primary, replica, dead = group.start()
    client = group.primary_client(primary)
    getattr(dead, fault)()
    client.set(b"k", b"first")
    assert dead not in group.state().members

    # With etcd out of reach, the set cannot change, so a second wait would never end.
    require(group.state().members == [primary, replica], "the other replica is in the set")
    for link in primary.etcd_links:
        link.refuse()
    for number in range(200):
        client.set(b"k", b"%d" % number)
    assert replica.client().get(b"k") == b"199"
    if dead.is_paused:
        dead.kill()
    assert [node.client().get(b"k") for node in group.start()] == [b"199"] * 3


def test_with_too_few_in_sync_writes_are_refused_and_reads_go_on(new_group):
    group = new_group("--min-in-sync", 2, size=2)
    primary, replica = group.start()
    client, held = group.primary_client(primary), group.primary_client(primary)
    client.set(b"k", b"1")
    replica.pause()
    held.send(storage_request(b"set", b"held", b"v"))
    with pytest.raises(ConnectionError):
        held.read_line()

    for request in storage_request(b"set", b"k", b"2"), b"delete k\r\n", b"flush_all\r\n":
        client.send(request)
        with pytest.raises(Refused, match=TOO_FEW_IN_SYNC.decode()):
            client.read_line()
    assert client.get(b"k") == b"1"

    replica.kill()
    primary, replica = group.start()
    assert primary.client().command(b"incr k 1") == replica.client().get(b"k") == b"2"


def test_a_node_that_advertises_the_address_of_the_primary_is_told_so(new_group):
    group = new_group(size=2)
    primary, other = group.nodes
    other.own_flags += ["--advertise", primary.address]
    primary.start()
    group.primary()
    other.start()
    other.wait_for_trouble("its own --advertise")
    assert other.log().count("its own --advertise") == 1
