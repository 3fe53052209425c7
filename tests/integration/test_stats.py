"""The counters that monitoring reads."""

import re
import time

import pytest

from support.client import storage_request
from support.waiting import wait_until

COMMAND_COUNTERS = [
    "cmd_get", "cmd_set", "cmd_touch", "cmd_flush", "total_items", "cas_badval", "store_too_large",
    "store_no_memory", "evictions",
    *(f"{command}_{result}" for command in ("get", "delete", "incr", "decr", "cas", "touch")
      for result in ("hits", "misses"))]

# Each runs where only the key k exists. CAS stands for its id.
COUNTED = {
    "get": (b"get k none k\r\n", {"cmd_get": 3, "get_hits": 2, "get_misses": 1}),
    "set": (b"set k 0 0 1\r\n2\r\n", {"cmd_set": 1, "total_items": 1}),
    "refused_add": (b"add k 0 0 1\r\n2\r\n", {"cmd_set": 1}),
    "cas_hit": (b"cas k 0 0 1 CAS\r\n2\r\n", {"cmd_set": 1, "cas_hits": 1, "total_items": 1}),
    "cas_miss": (b"cas none 0 0 1 CAS\r\n2\r\n", {"cmd_set": 1, "cas_misses": 1}),
    "cas_stale": (b"cas k 0 0 1 0\r\n2\r\n", {"cmd_set": 1, "cas_badval": 1}),
    "delete": (b"delete k\r\n" * 3, {"delete_hits": 1, "delete_misses": 2}),
    "incr": (b"incr k 1\r\n" + b"incr none 1\r\n" * 2, {"incr_hits": 1, "incr_misses": 2}),
    "decr": (b"decr k 1\r\n" + b"decr none 1\r\n" * 2, {"decr_hits": 1, "decr_misses": 2}),
    "touch_and_gat": (b"touch k 0\r\ngat 0 k none\r\n",
                      {"cmd_touch": 3, "touch_hits": 2, "touch_misses": 1}),
    "flush_all": (b"flush_all\r\n", {"cmd_flush": 1}),
    "too_large": (storage_request(b"set", b"k", bytes(2 << 20)), {"store_too_large": 1}),
}


@pytest.mark.parametrize("name", COUNTED)
def test_a_command_raises_its_counters_and_no_others(server, client, name):
    requests, expected = COUNTED[name]
    client.set(b"k", b"1")
    requests = requests.replace(b"CAS", b"%d" % client.gets(b"k").cas)
    before = client.stats()
    server.connect().ask(requests)
    after = client.stats()
    rises = {counter: after[counter] - before[counter] for counter in COMMAND_COUNTERS}
    assert {counter: rise for counter, rise in rises.items() if rise} == expected


def test_a_new_server_describes_itself(start_server):
    began = time.time()
    server = start_server("-m", 16, "-t", 3)
    stats = server.connect().stats()
    assert stats["pid"] == server.pid
    assert stats["version"] == "1.6.45"
    assert (stats["threads"], stats["limit_maxbytes"]) == (3, 16 << 20)
    assert int(began) - 1 <= stats["time"] <= time.time()
    assert stats["uptime"] <= time.time() - began
    assert re.fullmatch(r"\d+\.\d{6}", stats["rusage_user"])
    assert re.fullmatch(r"\d+\.\d{6}", stats["rusage_system"])
    assert {stats[name] for name in [*COMMAND_COUNTERS, "curr_items", "bytes"]} == {0}


def test_items_and_bytes_follow_the_contents(client):
    def contents():
        stats = client.stats()
        return stats["curr_items"], stats["bytes"]

    client.set_many({b"small": bytes(100), b"large": bytes(500_000)})
    items, size = contents()
    assert items == 2 and 500_100 <= size < 510_000
    client.set_many({b"small": bytes(100), b"large": bytes(500_000)})
    assert contents() == (2, size)
    assert client.command(b"delete large") == b"DELETED"
    items, size = contents()
    assert items == 1 and 100 <= size < 200
    assert client.command(b"flush_all") == b"OK"
    assert contents() == (0, 0)


def test_connections_are_counted(server, client):
    others = [server.connect() for _ in range(5)]
    wait_until(lambda: client.stats()["curr_connections"] == 6, "all are accepted")
    for other in others:
        assert other.finish() == b""
    stats = client.stats()
    assert (stats["curr_connections"], stats["total_connections"]) == (1, 6)


def test_traffic_is_counted_to_the_byte(server, client):
    requests = storage_request(b"set", b"k", bytes(100_000)) + b"get k\r\nnonsense\r\n"
    client.send(requests)
    replies = client.finish()
    stats = server.connect().stats()
    assert stats["bytes_read"] == len(requests) + len(b"stats \r\n")
    assert stats["bytes_written"] == len(replies)


def test_the_index_reports_its_growth(start_server, engine):
    client = start_server("-m", 8, "--index", engine).connect()
    before = client.stats("index")
    assert (before["engine"], before["resizes"]) == (engine, 0)
    client.set_many({b"%d" % number: b"" for number in range(30_000)})
    wait_until(lambda: not client.stats("index")["resizing"], "the index has grown")
    after = client.stats("index")
    assert before["slots"] < 30_000 <= after["slots"]
    assert after["bytes"] > before["bytes"]
    assert after["resizes"] > 0 and after["slots_moved_in_background"] > 0
