"""Under `sync`, concurrent clients see one server, whatever happens to the primary.

For a soak, STILLCACHED_FAILOVERS sets the number of failovers by kill, pause and partition.
STILLCACHED_SEED chooses the faults and the requests; their timing also depends on the scheduler.
"""

import collections
import contextlib
import os

from groups.clients import Clients
from groups.failovers import FAILURES, HANDOVERS, replace_primary
from support.server import ENGINES

FAILOVERS = int(os.environ.get("STILLCACHED_FAILOVERS", len(FAILURES)))
IS_SOAK = FAILOVERS > len(FAILURES)
FAILOVERS_PER_GROUP = 10


def live_one_group(group, faults, rng, totals):
    group.start()
    with contextlib.closing(Clients(group, rng, pause=0.003 if IS_SOAK else 0.01)) as clients:
        try:
            for fault in faults:
                loses_etcd_leader = IS_SOAK and fault in FAILURES and rng.random() < 0.15
                while not replace_primary(group, clients, fault, rng, loses_etcd_leader):
                    totals["disturbed"] += 1
                    assert totals["disturbed"] < 10 + FAILOVERS / 5
                totals[fault.__name__] += 1
                totals["etcd leaders killed"] += loses_etcd_leader
            group.settle()
            clients.wait_for_writes(0)
        finally:
            for node in group.nodes:
                node.recover()
    clients.check_cas_ids()
    clients.check_linearizable()
    totals.update(clients.counts())


def test_histories_are_linearizable_through_failovers(new_group, rng):
    totals = collections.Counter()
    for first in range(0, FAILOVERS, FAILOVERS_PER_GROUP):
        numbers = range(first, min(first + FAILOVERS_PER_GROUP, FAILOVERS))
        faults = [FAILURES[number % len(FAILURES)] for number in numbers] + HANDOVERS
        rng.shuffle(faults)
        with new_group:
            group = new_group(size=rng.choice([2, 3, 3]) if IS_SOAK else 3)
            for node in group.nodes if IS_SOAK else []:
                node.own_flags += ["--index", rng.choice(ENGINES), "-t", rng.randint(1, 3)]
            live_one_group(group, faults, rng, totals)
        print(dict(totals))
    assert sum(totals[fault.__name__] for fault in FAILURES) == FAILOVERS
    assert all(totals[name] for name in ("get", "set", "add", "cas", "append", "incr", "delete",
                                         "unanswered"))
