"""Faults that overlap, and that do not wait for the group to recover. Only a soak runs this."""

import collections
import contextlib
import os
import time

import pytest

from groups.clients import KEYS, Clients
from groups.writer import Writer
from support.group import wait_for
from support.link_proxy import FROM_TARGET, TO_TARGET

GROUPS = int(os.environ.get("STILLCACHED_FAILOVERS", 0)) // 50
FAULTS_PER_GROUP = 60


def strike(group, node, rng):
    """Does one thing to a running node or to etcd, and returns its name."""
    def cut_etcd():
        for link in node.etcd_links:
            link.cut(direction)

    def restart():
        node.kill()
        node.start()

    def restart_etcd_leader():
        group.etcd.leader().kill()
        group.etcd.start()

    def stall_etcd():
        group.etcd.pause()
        time.sleep(rng.uniform(0, 2 * group.lease))
        group.etcd.start()

    direction = rng.choice([FROM_TARGET, TO_TARGET])
    faults = {
        "kill": node.kill, "stop": node.stop, "pause": node.pause, "restart": restart,
        "isolate": node.isolate, "cut etcd": cut_etcd, "reset": node.peer_link.reset,
        "cut peers": lambda: node.peer_link.cut(direction),
        "garble": lambda: node.peer_link.corrupt(direction, rng.randrange(1000)),
        "promote": lambda: rng.choice(group.running()).cli().run("promote"),
        "delete leader": lambda: group.etcd.delete(group.prefix + "leader"),
        "restart etcd's leader": restart_etcd_leader, "stall etcd": stall_etcd}
    name = rng.choice(list(faults))
    print(f"{time.time():.3f} {name} {node} {direction}")
    faults[name]()
    return name


def strike_again_and_again(group, rng):
    faults = collections.Counter()
    while faults.total() < FAULTS_PER_GROUP:
        if running := group.running():
            primaries = [node for node in running if node.serves_as() == "primary"]
            faults[strike(group, rng.choice(running + 2 * primaries), rng)] += 1
        time.sleep(rng.choice([0, 0.02, 0.2, 1, 2.5]) * rng.random() * group.lease)
        for node in rng.sample(group.nodes, rng.randrange(1, len(group.nodes) + 1)):
            node.recover()
    return faults


@pytest.mark.skipif(GROUPS == 0, reason="only in a soak")
@pytest.mark.parametrize("number", range(GROUPS or 1))
def test_a_group_keeps_its_promises_and_recovers(new_group, rng, number):
    mode = "async" if number % 4 == 3 else "sync"
    group = new_group("--min-in-sync", 2 if number % 4 == 2 else 1, mode=mode)
    group.start()
    with (contextlib.closing(Clients(group, rng, pause=0.003)) as clients,
          contextlib.closing(Writer(group)) as writer):
        try:
            faults = strike_again_and_again(group, rng)
        finally:
            for node in group.nodes:
                node.recover()
        group.settle()
        clients.wait_for_writes(0)
    print(f"{mode}, {group.state().term} terms: {dict(faults)} {dict(clients.counts())}")
    assert group.state().term > 2
    clients.check_cas_ids()
    if mode == "sync":
        clients.check_linearizable()
        assert writer.lost_keys() == []

    def is_the_same_everywhere():
        first, *others = (node.client().gets_many(keys) for node in group.settle())
        return all(other == first for other in others)

    keys = KEYS + [b"written:%d" % each for each in range(0, 50_000, 10)]
    wait_for(is_the_same_everywhere, "all nodes have the same items")
