"""Takes the role from a group's primary under load, in each way that there is."""

import contextlib
import time

import pytest

from groups.clients import KEYS
from support.group import Disturbed, require
from support.link_proxy import FROM_TARGET, TO_TARGET


def kill(group, primary, rng):
    """The machine dies, and with it what it had not yet sent."""
    primary.peer_link.cut(rng.choice([FROM_TARGET, TO_TARGET]))
    time.sleep(rng.choice([0, 0.05]))
    primary.kill()
    primary.peer_link.reset()


def pause(group, primary, rng):
    primary.pause()


def partition(group, primary, rng):
    """In one direction or in both. Its clients still reach it."""
    primary.peer_link.cut(*rng.choice([(), (FROM_TARGET,), (TO_TARGET,)]))
    for link in primary.etcd_links:
        link.cut(TO_TARGET)


def stop(group, primary, rng):
    primary.stop()
    require("handed the primary's role" in primary.log().rpartition("is the primary")[2],
            "the primary has handed over")


def promote(group, primary, rng):
    successor = rng.choice([node for node in group.nodes if node is not primary])
    run = successor.cli().run("promote")
    require(run.status == 0, f"promote has worked: {run.errors}")


FAILURES = [kill, pause, partition]
HANDOVERS = [stop, promote]


def replace_primary(group, clients, fault, rng, loses_etcd_leader=False):
    """Returns whether another node has served in a later term. All nodes are then back."""
    primary, *_ = group.settle()
    try:
        old_clients = [group.primary_client(primary) for _ in range(2 * len(KEYS))]
        term = old_clients[0].replication()["term"]
        clients.wait_for_writes(term)
        if loses_etcd_leader:
            group.etcd.leader().kill()
        fault(group, primary, rng)
        new_term = group.successor_of(primary).replication()["term"]
    except (Disturbed, ConnectionError) as error:
        print(f"no failover by {fault.__name__}: {error}")
        primary.recover()
        return False
    finally:
        group.etcd.start()
    assert new_term > term
    clients.wait_for_writes(new_term)

    # These come too late for the old primary. One that is paused finds them when it wakes.
    replies = []
    for client, key, kind in zip(old_clients, 2 * KEYS, ["get"] * len(KEYS) + ["set"] * len(KEYS)):
        with contextlib.suppress(ConnectionError):
            replies.append(clients.send(client, term, key, kind))
    primary.recover()
    for receive in replies:
        with pytest.raises(ConnectionError):
            receive()
    for client in old_clients:
        client.close()
    return True
