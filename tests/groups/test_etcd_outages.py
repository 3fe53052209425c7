"""What a group does when etcd is gone, or when its keys are."""

import itertools
import time

from support.group import require, wait_for


def keep_writing(client, seconds):
    """Raises ConnectionError if the term ends. Returns the last value of the key "k"."""
    end = time.monotonic() + seconds
    for number in itertools.count():
        client.set(b"k", b"%d" % number)
        if time.monotonic() > end:
            return b"%d" % number
        time.sleep(0.02)


def test_the_cache_goes_on_without_etcd_until_a_node_is_lost_too(new_group):
    group = new_group()
    primary, replica, lost = nodes = group.start()
    client, held = group.primary_client(primary), group.primary_client(primary)
    group.etcd.kill()
    for node in nodes:
        wait_for(lambda: node.replication()["etcd_reachable"] == 0, f"{node} misses etcd")
    value = keep_writing(client, group.lease)
    assert replica.client().get(b"k") == value
    assert "cannot reach etcd" in replica.cli().fails("promote")
    require([node.health() for node in nodes] == [(200, 503), (503, 200), (503, 200)],
            "all three serve")

    lost.kill()
    held.send(b"delete k\r\n")
    assert client.rest() == held.rest() == b""
    assert primary.health()[0] == replica.health()[0] == 503
    assert [node.log().count("cannot use etcd") for node in (primary, replica)] == [1, 1]

    group.etcd.start()
    assert group.primary_client().get(b"k") in (value, None)
    group.primary_client().set(b"k", b"again")
    assert [node.client().get(b"k") for node in group.start()] == [b"again"] * 3


def test_a_primary_that_alone_has_lost_etcd_keeps_its_role(new_group):
    group = new_group(size=2)
    primary, replica = group.start()
    client = group.primary_client(primary)
    for link in primary.etcd_links:
        link.refuse()
    wait_for(lambda: group.etcd.get(group.prefix + "leader") is None, "its key expires")
    keep_writing(client, 1.5 * group.lease)
    primary.recover()
    wait_for(lambda: group.etcd.get(group.prefix + "leader"), "there is a leader's key")
    value = keep_writing(client, 0)
    assert group.state().term == client.replication()["term"]
    assert [node.client().get(b"k") for node in group.settle()] == [value, value]


def test_a_primary_writes_its_keys_again_when_an_operator_deletes_them(new_group):
    group = new_group(size=2)
    nodes = group.start()
    client = group.primary_client(nodes[0])
    for prefix in group.prefix + "leader", group.prefix:
        group.etcd.delete_prefix(prefix)
        wait_for(lambda: group.etcd.get(group.prefix + "leader"), "the key is back")
        value = keep_writing(client, 0.1)
    assert [node.client().get(b"k") for node in group.settle()] == [value, value]
    require(group.state() == (client.replication()["term"], nodes), "the set is as it was")


def test_a_deleted_key_does_not_cut_short_the_lease_of_a_primary_that_is_cut_off(new_group):
    group = new_group(size=2, lease=2)
    old, new = group.start()
    client = group.primary_client(old)
    client.set(b"k", b"old")
    old.isolate()
    group.etcd.delete(group.prefix + "leader")
    successor = group.successor_of(old).client()
    assert old.serves_as() != "primary" and client.rest() == b""
    assert successor.get(b"k") == b"old"
