"""What replies wait for, what a failing disk does to them, and how outages and clocks count."""

import time

import pytest

from support.client import has_reply
from support.waiting import wait_until

EXIT_IO_ERROR = 74


@pytest.fixture
def start_on_disk(start_server, disk_pool, faults):
    return lambda *flags: start_server("-e", disk_pool, "-m", 4, *flags,
                                       environment=faults.environment)


@pytest.mark.parametrize("workers", [1, 4])
def test_always_holds_what_could_reveal_a_write_and_nothing_else(start_on_disk, faults, workers):
    server = start_on_disk("--durability", "always", "-t", workers)
    assert "synced before each reply" in server.log()
    other = server.connect()
    other.set_many({b"old": b"1", b"doomed": b"1"})
    assert other.stats("pool")["durability"] == "always"
    exchanges = [(b"set new 0 0 1\r\n2", b"STORED"), (b"delete doomed", b"DELETED"),
                 (b"mg new s", b"HD s1"), (b"get doomed", b"END"),
                 (b"add new 0 0 1\r\n3", b"NOT_STORED"), (b"ms quiet 1 q\r\n4\r\nmn", b"MN")]
    clients = [server.connect() for _ in exchanges]
    held = other.stats("pool")["replies_held"]
    with faults.syncs_hang():
        for client, (request, _) in zip(clients, exchanges):
            client.send(request + b"\r\n")
            held += 1
            wait_until(lambda: other.stats("pool")["replies_held"] == held, "the reply is held")
        assert other.get(b"old") == b"1"
        assert not any(has_reply(client) for client in clients)
    assert [client.read_line() for client in clients] == [reply for _, reply in exchanges]


def test_always_holds_a_value_that_could_go_straight_from_the_pool(start_on_disk, faults, rng):
    server = start_on_disk("--durability", "always")
    observer, client = server.connect(), server.connect()
    value = rng.randbytes(30_000)
    client.set(b"k", value)
    held = observer.stats("pool")["replies_held"]
    with faults.syncs_hang():
        client.send(b"mg k v T100\r\n")
        wait_until(lambda: observer.stats("pool")["replies_held"] > held, "the reply is held")
        assert not has_reply(client)
    assert client.read_line() == b"VA 30000" and client.read(30_002) == value + b"\r\n"


def test_writes_that_wait_together_share_a_sync(start_on_disk, faults):
    server = start_on_disk("--durability", "always")
    observer = server.connect()
    clients = [server.connect() for _ in range(50)]
    with faults.syncs_hang():
        for number, client in enumerate(clients):
            client.send(b"set %d 0 0 1\r\nv\r\n" % number)
        wait_until(lambda: observer.stats("pool")["replies_held"] == 50, "all replies are held")
        rounds = observer.stats("pool")["sync_rounds"]
        began = time.monotonic()
    assert {client.read_line() for client in clients} == {b"STORED"}
    # The sync that hung, the one for the rest, and one for each second.
    assert observer.stats("pool")["sync_rounds"] <= rounds + 3 + time.monotonic() - began


def test_a_client_may_leave_and_the_server_stop_while_replies_are_held(start_on_disk, faults):
    server = start_on_disk("--durability", "always")
    observer, leaving, staying = (server.connect() for _ in range(3))
    with faults.syncs_hang():
        for client in (leaving, staying):
            client.send(b"set k 0 0 1\r\nv\r\n")
        wait_until(lambda: observer.stats("pool")["replies_held"] == 2, "both replies are held")
        leaving.close()
    server.stop()
    assert server.start().connect().get(b"k") == b"v"


def test_periodic_syncs_hold_no_reply_and_go_on_by_themselves(start_on_disk, faults):
    client = start_on_disk().connect()
    with faults.syncs_hang():
        client.set(b"k", b"v")
        stats = client.stats("pool")
    assert (stats["durability"], stats["replies_held"]) == ("periodic", 0)
    wait_until(lambda: client.stats("pool")["sync_rounds"] > stats["sync_rounds"], "a sync runs")


def test_a_failed_sync_is_never_acknowledged(start_on_disk, faults):
    server = start_on_disk("--durability", "always")
    client = server.connect()
    client.set(b"kept", b"1")
    with faults.syncs_fail():
        client.send(b"set unsure 0 0 1\r\n2\r\n")
        try:
            assert client.read_until_closed() == b""
        except ConnectionResetError:
            pass  # The sync of the second came first.
        server.wait_for_exit(EXIT_IO_ERROR)
    assert "cannot sync the pool: Input/output error" in server.log()
    assert server.start().connect().get(b"kept") == b"1"
    assert "rebuilding the index from the log: a sync has failed" in server.log()


def test_always_warns_where_it_cannot_hold(start_server, tmpfs_pool):
    server = start_server("-e", tmpfs_pool, "-m", 4, "--durability", "always")
    assert "warning: --durability always" in server.log()
    assert server.connect().stats("pool")["durability"] == "process"


def test_an_outage_counts_and_a_step_back_brings_nothing_back(start_on_disk, faults):
    server = start_on_disk()
    client = server.connect()
    client.set(b"brief", b"v", ttl=500)
    client.set(b"longer", b"v", ttl=5000)
    faults.set_clock_offset(1000)
    client = server.crash_and_restart()
    assert client.get_many([b"brief", b"longer"]) == {b"longer": b"v"}
    faults.set_clock_offset(0)
    assert client.get(b"brief") is None
    client = server.crash_and_restart()
    assert client.get(b"brief") is None
    assert 995 <= client.stats("pool")["clock_lead"] <= 1005
    client.set(b"dated", b"v", ttl=int(time.time()) + 500)
    assert 0 < int(client.command(b"mg dated t").removeprefix(b"HD t")) <= 500


@pytest.mark.parametrize("flags", [[], ["-m", 8]], ids=["same_size", "resized"])
def test_max_downtime_starts_empty_after_a_longer_outage(start_on_disk, faults, flags):
    server = start_on_disk("--max-downtime", "1h")
    server.connect().set(b"k", b"v")
    faults.set_clock_offset(3000)
    assert server.crash_and_restart().get(b"k") == b"v"
    server.stop()
    faults.set_clock_offset(7000)
    server.flags += flags
    client = server.start().connect()
    assert "down for longer than --max-downtime" in server.log()
    assert (client.stats("pool")["last_start"], client.get(b"k")) == ("emptied", None)
    client.set(b"later", b"v")
    assert server.crash_and_restart().get_many([b"k", b"later"]) == {b"later": b"v"}


@pytest.mark.parametrize("flag, value", [
    ("--durability", "never"), ("--on-damage", "repair"), ("--max-downtime", "0"),
    ("--max-downtime", "5w"), ("--max-downtime", "-1s"), ("--max-downtime", "99999999d")])
def test_a_bad_value_is_named(refusal, flag, value):
    line = refusal(f"{flag}={value}")
    assert flag in line and f"'{value}'" in line
