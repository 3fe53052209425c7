"""`slow` names each thing that a request can wait for. The tests hold that thing up themselves.

The wait for a replica needs a group, and is in groups/test_in_sync_set.py.
"""

import time
from pathlib import Path

from media.volume import drop_cached_pages
from support.client import has_reply, storage_request
from support.insight import ask, report
from support.tier import store_in_tier, tier_flags, tier_of, values_of
from support.waiting import wait_until

HELD_SECONDS = 0.1


def has_sleeping_worker(server):
    return any((task / "comm").read_text() == "worker\n"
               and "nanosleep" in (task / "wchan").read_text()
               for task in Path(f"/proc/{server.pid}/task").iterdir())


def assert_logged(server, client, cause, command, key):
    address = "%s:%d" % client.socket.getsockname()
    # The entry is made once the reply has been sent, and so before the next reply.
    client.ask(b"")
    rows = [row for row in ask(server, "slow") if (row["client"], row["cause"]) == (address, cause)]
    assert rows, ask(server, "slow")
    row = rows[0]
    assert row["command"] == command and row["key"].startswith(key)
    assert row["duration_us"] >= row[f"{cause}_us"] >= HELD_SECONDS * 1e6
    return row


def test_a_wait_for_a_sync(start_server, disk_pool, faults):
    server = start_server("-e", disk_pool, "--durability", "always", environment=faults.environment)
    client, observer = server.connect(), server.connect()
    with faults.syncs_hang():
        client.send(b"get other\r\n" + storage_request(b"set", b"k", b"v"))
        wait_until(lambda: observer.stats("pool")["replies_held"], "the reply is held")
        time.sleep(HELD_SECONDS)
    assert client.ask(b"") == b"END\r\nSTORED\r\n"
    assert assert_logged(server, client, "sync", "set", "k")["commands"] == 2


def test_a_wait_for_space(start_server, disk_pool, faults):
    server = start_server("-e", disk_pool, "-m", 4, environment=faults.environment)
    client, observer = server.connect(), server.connect()
    # The cleaner frees no segment without a sync.
    with faults.syncs_hang():
        for number in range(1000):
            client.send(storage_request(b"set", b"k:%d" % number, bytes(8000)))
            waits = observer.stats("pool")["write_waits"]
            wait_until(lambda: has_reply(client)
                       or observer.stats("pool")["write_waits"] > waits + 100, "the set is tried")
            if not has_reply(client):
                time.sleep(HELD_SECONDS)
            if not has_reply(client):
                break
            assert client.read_line() == b"STORED"
    assert client.read_line() == b"STORED"
    assert_logged(server, client, "space", "set", "k:")


def test_a_wait_for_the_ssd(start_server, pool, faults):
    server = start_server(*tier_flags(pool), environment=faults.environment)
    faults.record_calls(tier_of(pool))
    store_in_tier(server.connect(), values_of(1))
    client = server.connect()
    with faults.file_hangs(tier_of(pool), "reads"):
        client.send(b"get absent key:0\r\n")
        wait_until(lambda: faults.calls("read"), "the read hangs")
        time.sleep(HELD_SECONDS)
    assert client.ask(b"").startswith(b"VALUE key:0 ")
    assert_logged(server, client, "ssd", "get", "key:0")


def test_a_client_that_does_not_read(server):
    client, observer = server.connect(), server.connect()
    observer.set(b"k", bytes(1_000_000))
    start = time.monotonic()
    observer.ask(b"get k\r\n" * 30)
    serving_seconds = time.monotonic() - start
    client.socket.sendall(b"get k\r\n" * 30)
    wait_until(lambda: "conn_mwrite" in observer.stats("conns").values(), "the socket is full")
    # The longest wait is the cause, and under a sanitizer the worker's own time is long too.
    time.sleep(3 * (HELD_SECONDS + serving_seconds))
    assert client.ask(b"").count(b"END\r\n") == 30
    assert assert_logged(server, client, "client", "get", "k")["commands"] == 30


def test_a_client_that_gives_up(server):
    client, observer = server.connect(), server.connect()
    observer.set(b"k", bytes(1_000_000))
    client.socket.sendall(b"get k\r\n" * 30)
    wait_until(lambda: "conn_mwrite" in observer.stats("conns").values(), "the socket is full")
    time.sleep(HELD_SECONDS)
    client.close()
    wait_until(lambda: "get" in [row["command"] for row in report(observer, "slow")[1]],
               "its gets are logged")


def test_a_worker_that_is_held_up(start_server, faults):
    server = start_server("-t", 1, "-o", "no_io_uring", environment=faults.environment)
    client = server.connect()
    with faults.workers_hang():
        client.send(b"get k\r\n")
        wait_until(lambda: has_sleeping_worker(server), "the worker hangs")
        time.sleep(HELD_SECONDS)
    assert client.read_line() == b"END"
    assert_logged(server, client, "worker", "get", "k")


def test_a_wait_for_the_pools_pages(start_server, disk_pool, rng):
    server = start_server("-e", disk_pool, "-t", 1, "--slow-ms", 1)
    items = {b"k:%d" % number: rng.randbytes(4000) for number in range(2000)}
    server.connect().set_many(items)
    server.stop()
    drop_cached_pages(disk_pool)
    client = server.start().connect()
    assert client.get_many(items) == items
    waits = [row["disk_us"] for row in report(client, "slow")[1] if row["command"] == "get"]
    assert client.stats("pool")["disk_waits"] > 0 and waits[0] > 0


def test_a_client_that_sends_slowly_is_not_logged(start_server):
    client = start_server("--slow-ms", 400).connect()
    client.send(b"set k 0 0 2\r\na")
    time.sleep(0.5)
    assert client.ask(b"b\r\n") == b"STORED\r\n"
    assert report(client, "slow") == ({"threshold_us": 400_000, "logged": 0}, [])
