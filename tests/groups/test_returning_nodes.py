"""A node that returns catches up by itself, and never overwrites a better one."""

import shutil
import time

from support.group import assert_all_have, require
from support.link_proxy import FROM_TARGET

ITEMS = {b"key:%d" % number: b"%04d" % number * 250 for number in range(2000)}
NOT_A_MEMBER = "not in the in-sync set"


def test_the_old_primary_returns_at_a_new_address_and_gets_only_what_has_changed(new_group):
    group = new_group(size=2)
    old, new = group.start()
    old.client().set_many(ITEMS)
    old.kill()
    client = group.successor_of(old).client()
    changes = dict.fromkeys([*list(ITEMS)[:20], b"new"], b"changed")
    client.set_many(changes)
    assert client.command(b"delete key:100") == b"DELETED"
    old.move()
    kept = {key: value for key, value in (ITEMS | changes).items() if key != b"key:100"}
    assert_all_have(group, kept, absent=[b"key:100"])
    assert new.peer_link.carried[FROM_TARGET] < sum(map(len, ITEMS.values())) / 5

    # It can lead from there.
    require(old.cli().run("promote").status == 0, "promote has worked")
    assert_all_have(group, kept, absent=[b"key:100"])


def test_the_first_to_die_returns_first_and_waits_for_the_other(new_group):
    group = new_group(size=2)
    first, second = group.start()
    first.client().set_many({b"k": b"1", b"session": b"1"})
    first.kill()
    client = group.successor_of(first).client()
    client.set(b"k", b"2")
    assert client.command(b"delete session") == b"DELETED"
    second.kill()
    first.start()
    assert "--force" in first.cli().fails("promote")
    first.wait_for_trouble(NOT_A_MEMBER)
    assert second.address in first.replication()["trouble"] and first.health() == (503, 503)
    assert_all_have(group, {b"k": b"2"}, absent=[b"session"])


def test_all_machines_stop_after_two_failovers(new_group):
    group = new_group()
    primary, *_ = group.start()
    dead = []
    for value in b"1", b"2":
        primary.client().set_many({b"k": value, value: value})
        primary.kill()
        dead.append(primary)
        group.successor_of(primary)
        primary, *_ = group.settle()
    primary.client().set(b"k", b"3")
    primary.stop()
    for node in dead:
        node.start()
    for node in dead:
        node.wait_for_trouble(NOT_A_MEMBER)
    assert_all_have(group, {b"k": b"3", b"1": b"1", b"2": b"2"})


def test_a_primary_that_restarts_empty_does_not_wipe_its_replicas(new_group):
    group = new_group()
    old, *replicas = group.start()
    old.client().set_many(ITEMS)
    old.kill()
    old.pool.unlink()
    old.start()
    group.successor_of(old)
    assert_all_have(group, ITEMS)


def test_after_a_power_cut_of_all_the_furthest_member_wins(new_group):
    group = new_group(size=2, mode="async")
    ahead, behind = group.start()
    client = ahead.client()
    ahead.isolate()
    client.set_many(dict.fromkeys(ITEMS, b"v"))
    behind.kill()
    time.sleep(0.2)  # for the pool to note its position
    ahead.kill()
    for node in group.nodes:
        # A copy of a pool that was in use has nothing to show that it is complete.
        shutil.copyfile(node.pool, group.folder / "copy").rename(node.pool)
    ahead.peer_link.reset()
    require(group.state().members == [ahead, behind], "both are in the set")
    behind.start()
    behind.wait_for_trouble("may have lost writes")
    require(group.start()[0] is ahead, "the pool that is ahead has noted that, and has won")
    assert_all_have(group, dict.fromkeys(ITEMS, b"v"))
