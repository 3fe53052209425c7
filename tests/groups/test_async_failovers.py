"""What a failover under `async` may lose, and what it may not."""

import contextlib
import itertools
import time

from groups.clients import Clients
from groups.failovers import replace_primary
from support.group import Disturbed, require

STATED_LAG_SECONDS = 2


def isolate(group, primary, rng):
    primary.isolate()


def test_no_cas_id_is_issued_twice_though_writes_are_lost(new_group, rng):
    group = new_group(mode="async", size=2)
    group.start()
    clients = new_group.keep(Clients(group, rng))
    require(replace_primary(group, clients, isolate, rng), "there was a failover")
    clients.close()
    clients.check_cas_ids()
    # This also shows that the check of histories sees a real loss.
    with contextlib.suppress(AssertionError):
        clients.check_linearizable()
        raise Disturbed("the failover has lost no write")


def test_only_writes_within_the_stated_lag_are_lost(new_group):
    # The lease must not be what stops the primary.
    group = new_group(mode="async", size=2, lease=STATED_LAG_SECONDS + 1)
    old, new = group.start()
    client = group.primary_client(old)
    writes = []  # each has its key, when it was sent and when it was acknowledged, and its CAS id
    with contextlib.suppress(ConnectionError):
        for number in itertools.count():
            if number == 20:
                old.isolate()
            key, sent = b"key:%d" % number, time.monotonic()
            code, cas = client.command(b"ms %b 1 c\r\nv" % key).split()
            assert code == b"HD"
            writes.append((key, sent, time.monotonic(), int(cas[1:])))
            time.sleep(0.01)
    require(len(writes) > 20, "the primary has answered while it was cut off")

    # This spares the test the second lease of a failover.
    require(new.cli().run("promote", "--force").status == 0, "promote has worked")
    client = group.primary_client(new)
    kept = client.get_many([key for key, *_ in writes])
    first_lost = min(acknowledged for key, _, acknowledged, _ in writes if key not in kept)
    _, last_sent, _, last_cas_id = writes[-1]
    assert last_sent - first_lost <= STATED_LAG_SECONDS
    client.set(b"after", b"v")
    assert client.gets(b"after").cas > last_cas_id
