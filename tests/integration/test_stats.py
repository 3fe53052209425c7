"""The counters that monitoring reads."""

import re
import time

import pytest

from support.client import storage_request
from support.waiting import exact_item_count, wait_until

COMMAND_COUNTERS = [
    "cmd_get", "cmd_set", "cmd_touch", "cmd_flush", "total_items", "cas_badval", "store_too_large",
    "store_no_memory", "evictions", "cmd_meta", "get_expired", "get_flushed",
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
    "meta_get": (b"mg k\r\nmg k T0\r\nmg none T0\r\nme k\r\n",
                 {"cmd_get": 2, "get_hits": 1, "get_misses": 1, "cmd_touch": 1, "touch_hits": 1,
                  "cmd_meta": 1}),
    "expired": (b"touch k -1\r\nget k\r\n",
                {"cmd_touch": 1, "touch_hits": 1, "cmd_get": 1, "get_misses": 1, "get_expired": 1}),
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
    assert 0 < stats["uptime"] <= time.time() - began + 1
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
    # With pauses, or on a busy machine the writer could do it all before a rehash thread runs.
    for first in range(0, 30_000, 100):
        client.set_many({b"%d" % number: b"" for number in range(first, first + 100)})
        wait_until(lambda: not client.stats("index")["resizing"], "the index has grown")
    after = client.stats("index")
    assert before["slots"] < 30_000 <= after["slots"]
    assert after["bytes"] > before["bytes"]
    assert after["resizes"] > 0 and after["slots_moved_in_background"] > 0
    assert client.stats()["hash_power_level"] == after["slots"].bit_length() - 1
    assert float(after["load_factor"]) == pytest.approx(30_000 / after["slots"], abs=0.001)


def test_the_pool_reports_its_medium_and_its_recovery(start_server, tmpfs_pool):
    server = start_server("-e", tmpfs_pool)
    client = server.connect()
    client.set_many({b"%d" % number: b"" for number in range(5000)})
    before = client.stats()["bytes"]
    client = server.crash_and_restart()
    assert (exact_item_count(client), client.stats()["bytes"]) == (5000, before)
    pool = client.stats("pool")
    assert (pool["medium"], pool["durability"], pool["last_start"]) == ("tmpfs", "process",
                                                                        "after_crash")
    assert pool["log_bytes"] + pool["free_bytes"] + client.stats(
        "index")["bytes"] == pool["pool_bytes"]


def test_the_one_class_agrees_with_the_totals(start_server):
    client = start_server("-m", 4).connect()
    assert client.stats("items") == {}
    client.set_many({b"%d" % number: bytes(500) for number in range(12_000)})
    client.get(b"11999")

    def is_consistent():
        general, items, slabs = client.stats(), client.stats("items"), client.stats("slabs")
        return (general["curr_items"] + general["evictions"] == 12_000
                and items["items:1:number"] == general["curr_items"]
                and items["items:1:evicted"] == general["evicted_unfetched"] > 0
                and slabs["1:used_chunks"] * slabs["1:chunk_size"] == general["bytes"]
                and slabs["1:total_pages"] * slabs["1:chunks_per_page"] == slabs["1:total_chunks"]
                and (slabs["1:cmd_set"], slabs["1:get_hits"]) == (12_000, 1))

    wait_until(is_consistent, "the cleaner rests, and the groups agree")


def test_reset_starts_the_counts_again_and_keeps_the_levels(client):
    client.ask(b"stats detail on\r\nset a:k 0 0 1\r\n1\r\nget a:k none\r\nincr a:k 1\r\n")
    assert client.ask(b"stats reset\r\nstats detail dump\r\n") == b"RESET\r\nEND\r\n"
    client.get(b"a:k")
    stats = client.stats()
    assert {name: stats[name]
            for name in COMMAND_COUNTERS if stats[name]} == {
                "cmd_get": 1,
                "get_hits": 1
            }
    assert (stats["curr_items"], stats["curr_connections"],
            client.stats("slabs")["1:cmd_set"]) == (1, 1, 0)


def test_settings_follow_the_flags(start_server, folder):
    server = start_server("-c", 9, "-b", 7, "-R", 5, "-I", "2m", "-MCFX", "-B", "ascii", "-D", "/",
                          "-o", "idle_timeout=99", "-e", folder / "my pool")
    expected = {
        "maxconns": 9,
        "tcp_backlog": 7,
        "reqs_per_event": 5,
        "item_size_max": 2 << 20,
        "evictions": "off",
        "cas_enabled": "no",
        "flush_enabled": "no",
        "dump_enabled": "no",
        "binding_protocol": "ascii",
        "stat_key_prefix": "/",
        "detail_enabled": "yes",
        "idle_timeout": 99,
        "tcpport": server.port,
        "memory_file": f"{folder}/my%20pool"
    }
    assert expected.items() <= server.connect().stats("settings").items()


def test_sizes_are_counted_if_asked_for(start_server):
    client = start_server("-o", "track_sizes").connect()
    client.set_many({b"a": b"", b"b": b"1", b"c": bytes(100), b"d": bytes(1 << 20)})
    assert client.stats("sizes") == {"32": 2, "128": 1, str(1 << 20): 1}


def test_conns_shows_each_socket(start_server):
    server = start_server("-l", "127.0.0.1")
    client = server.connect()
    sockets = {}
    for name, value in client.stats("conns").items():
        descriptor, field = name.split(":")
        sockets.setdefault(int(descriptor), {})[field] = value
    here = f"tcp:127.0.0.1:{server.port}"
    assert [(entry["addr"], entry.get("listen_addr"), entry["state"]) for entry in sockets.values()
            ] == [(here, None, "conn_listening"),
                  (f"tcp:127.0.0.1:{client.socket.getsockname()[1]}", here, "conn_parse_cmd")]


def test_detail_counts_by_prefix_while_it_is_on(client):
    client.ask(b"get a:0\r\nstats detail on\r\nset a:1 0 0 0\r\n\r\nget a:1 a:2 plain \x1b:1\r\n"
               b"delete a:1\r\nstats detail off\r\nget a:3\r\n")
    assert client.ask(b"stats detail dump\r\n") == (
        b"PREFIX %1B get 1 hit 0 set 0 del 0\r\nPREFIX a get 2 hit 1 set 1 del 1\r\nEND\r\n")


def test_detail_keeps_a_bounded_number_of_prefixes(client):
    client.ask(b"stats detail on\r\nget%b\r\n" % b"".join(b" %d:" % number
                                                          for number in range(70_000)))
    assert client.ask(b"stats detail dump\r\n").count(b"PREFIX") == 65_536
