"""TTLs and the delayed flush_all, in real time.

Only the passing of a deadline is waited for. That an item lives until then is asserted only if the
server's clock, read afterwards, shows that the deadline had not come.
"""

import pytest

from support.waiting import wait_for_server_time

THIRTY_DAYS = 30 * 24 * 60 * 60


def now(client):
    return client.stats()["time"]


@pytest.fixture(params=["running", "killed"])
def interrupt(request, server):
    """Returns a client, after a crash or without one."""
    return server.crash_and_restart if request.param == "killed" else server.connect


@pytest.fixture
def server(start_server, pool):
    return start_server("-e", pool, "-m", 8)


def test_each_command_sets_or_keeps_the_expiry(client, interrupt):
    start = now(client)
    soon = start + 2
    client.set(b"relative", b"1", ttl=2)
    client.set(b"absolute", b"1", ttl=soon)
    client.set(b"large", bytes(500_000), ttl=soon)
    client.set_many({b"touched": b"1", b"gat": b"1", b"replaced": b"1"})
    client.ask(b"touch touched 2\r\ngat 2 gat\r\nreplace replaced 0 2 1\r\n1\r\n")
    for key in (b"incr", b"appended", b"overwritten", b"prolonged", b"made_lasting"):
        client.set(key, b"1", ttl=soon)
    client.set(b"overwritten", b"2")
    client.ask(b"incr incr 1\r\nappend appended 0 1000 1\r\n1\r\n"
               b"touch prolonged 1000\r\ngat 0 made_lasting\r\n")
    written = now(client)
    mortal = [b"relative", b"absolute", b"large", b"touched", b"gat", b"replaced", b"incr",
              b"appended"]
    lasting = [b"overwritten", b"prolonged", b"made_lasting"]

    client = interrupt()
    present = client.get_many(mortal + lasting)
    assert list(present) == mortal + lasting or now(client) >= soon
    wait_for_server_time(client, written + 2)
    assert client.get_many(mortal) == {}
    assert list(client.get_many(lasting)) == lasting or written >= soon


def test_an_expired_item_is_missing_for_every_command(client, interrupt):
    client.set(b"k", b"older")
    client.set(b"k", b"1", ttl=-1)
    client = interrupt()
    assert client.ask(b"incr k 1\r\ntouch k 0\r\ndelete k\r\ncas k 0 0 1 1\r\n2\r\n") == (
        b"NOT_FOUND\r\n" * 4)
    assert client.ask(b"get k\r\ngat 0 k\r\n") == b"END\r\n" * 2
    for command in (b"replace", b"append", b"prepend"):
        assert client.store(command, b"k", b"2") == b"NOT_STORED"
    assert client.store(b"add", b"k", b"2") == b"STORED"


def test_a_ttl_above_thirty_days_is_a_unix_time(client):
    client.set(b"relative", b"1", ttl=THIRTY_DAYS)
    client.set(b"in_1970", b"1", ttl=THIRTY_DAYS + 1)
    assert list(client.get_many([b"relative", b"in_1970"])) == [b"relative"]


def test_gat_with_a_past_time_returns_the_value_a_last_time(client):
    client.set(b"k", b"v")
    assert client.ask(b"gat -1 k\r\nget k\r\n") == b"VALUE k 0 1\r\nv\r\nEND\r\nEND\r\n"


def test_a_delayed_flush_also_takes_what_was_written_meanwhile(server, client, interrupt):
    client.set(b"before", b"1")
    # As in memcached, a delay of N is over when its last second begins.
    earliest = now(client) + 2
    assert client.command(b"flush_all 3") == b"OK"
    latest = now(client) + 2

    client = interrupt()
    client.set(b"meanwhile", b"2")
    was_in_time = len(client.get_many([b"before", b"meanwhile"])) == 2
    assert was_in_time or now(client) >= earliest
    wait_for_server_time(client, latest)
    assert client.get(b"before") is None
    assert client.get(b"meanwhile") is None or not was_in_time

    client.set(b"after", b"3")
    assert server.crash_and_restart().get_many([b"before", b"after"]) == {b"after": b"3"}


def test_deadlines_pass_while_the_server_is_down(server, client, start_server):
    client.set(b"k", b"v")
    assert client.command(b"flush_all 2") == b"OK"
    latest = now(client) + 1
    server.kill()
    wait_for_server_time(start_server().connect(), latest)
    client = server.start().connect()
    assert client.get(b"k") is None
    client.set(b"k", b"new")
    assert client.get(b"k") == b"new"


def test_a_later_flush_replaces_a_pending_one(client, interrupt):
    earliest = now(client) + 2
    assert client.ask(b"flush_all 3\r\nset k 0 0 1\r\nv\r\nflush_all 1000\r\n") == (
        b"OK\r\nSTORED\r\nOK\r\n")
    replaced = now(client)
    client = interrupt()
    wait_for_server_time(client, replaced + 2)
    assert client.get(b"k") == b"v" or replaced >= earliest


def test_a_delayed_flush_does_not_undo_an_earlier_one(client, interrupt):
    client.set(b"k", b"v")
    assert client.ask(b"flush_all\r\nflush_all 1000\r\n") == b"OK\r\nOK\r\n"
    assert interrupt().get(b"k") is None
