"""What the statistics, the metrics, `info` and `check` say of a tier, and the extstore command."""

import contextlib
import subprocess
import time

import pytest

from support.client import Client, connect_tcp
from support.memcached import running_memcached
from support.metrics import fetch, scrape
from support.server import HOST, PROGRAM, run_tool
from support.tier import (MIB, assert_all_there, delete_all, demote, fingerprint, flip_value,
                          hits_of, items_in_tier, store_in_tier, tier_flags, tier_of, values_of)
from support.waiting import TIMEOUT_SECONDS, assert_item_count, exact_item_count, wait_until

VALUES = values_of(123)
VALUE_BYTES = 123 * 2000


@pytest.fixture
def pool(tmpfs_pool):
    return tmpfs_pool


@pytest.fixture
def port(spare_port):
    return spare_port()


@pytest.fixture
def server(start_server, pool, port):
    server = start_server(*tier_flags(pool), "--metrics", port)
    store_in_tier(server.connect(), VALUES)
    return server


def extstore_names(stats):
    return {name for name in stats if "extstore" in name}


def info(path):
    return subprocess.check_output([PROGRAM, "info", path], text=True, timeout=TIMEOUT_SECONDS)


def test_without_a_tier_there_is_next_to_nothing(start_server, port):
    client = start_server("--metrics", port).connect()
    assert client.stats("tier") == {"files": 0} and extstore_names(client.stats()) == set()
    assert not any("extstore" in name for name in scrape(port))


def test_memcacheds_names_are_there(client, cleanup, folder):
    peer_port = cleanup.enter_context(
        running_memcached("-o", f"ext_page_size=4,ext_path={folder}/extstore:64m"))
    peer = cleanup.enter_context(contextlib.closing(Client(connect_tcp(HOST, peer_port))))
    assert extstore_names(peer.stats()) - client.stats().keys() == set()
    assert client.stats("extstore").keys() == peer.stats("extstore").keys()
    for request in (b"extstore item_size 1000", b"extstore item_age 100", b"extstore low_ttl 60",
                    b"extstore recache_rate 10", b"extstore compact_under 2",
                    b"extstore drop_under 1", b"extstore max_frag 0.5", b"extstore max_sleep 1000",
                    b"extstore drop_unread 1", b"extstore item_size x", b"extstore nothing 1",
                    b"extstore item_size", b"extstore"):
        assert client.command(request) == peer.command(request), request


def test_the_counts_follow_the_values(client):
    assert_all_there(client, VALUES)
    stats, tier = client.stats(), client.stats("tier")
    assert stats["extstore_objects_used"] == tier["items"] == len(VALUES)
    assert_item_count(client, len(VALUES))
    assert stats["get_hits"] == stats["get_extstore"] == len(VALUES)
    assert stats["extstore_objects_read"] == len(VALUES)
    assert stats["miss_from_extstore"] == stats["evictions"] == 0
    assert VALUE_BYTES <= stats["extstore_bytes_used"] == tier["live_bytes"] < 1.1 * VALUE_BYTES
    assert stats["extstore_bytes_read"] >= VALUE_BYTES
    assert 63 * MIB < stats["extstore_limit_maxbytes"] == tier["limit_bytes"] <= 64 * MIB
    assert stats["extstore_pages_free"] + stats["extstore_pages_used"] == 16
    assert tier["written_bytes"] >= tier["demoted_bytes"] >= VALUE_BYTES
    assert tier["demoted_items"] >= len(VALUES) and 0 < tier["stub_bytes"] <= stats["bytes"]
    pages = client.stats("extstore")
    assert sum(pages[f"{page}:bytes"] for page in range(16)) == tier["live_bytes"]
    delete_all(client, VALUES)
    tier = client.stats("tier")
    assert tier["items"] == tier["live_bytes"] == tier["stub_bytes"] == 0


def test_the_counts_outlast_a_kill(server, client):
    names = "items", "live_bytes", "stub_bytes"
    before = client.stats("tier")
    client = server.crash_and_restart()
    assert items_in_tier(client) == len(VALUES)
    assert [client.stats("tier")[name] for name in names] == [before[name] for name in names]


@pytest.mark.parametrize("end", ["expiry", "flush"])
def test_a_stub_that_loses_its_page_and_then_ends_leaves_the_count_once(start_server, pool, faults,
                                                                        end):
    server = start_server(*tier_flags(pool), environment=faults.environment)
    client = server.connect()
    for number, (key, value) in enumerate(VALUES.items()):
        client.set(key, value, ttl=1000 if number % 10 == 0 else 0)
    demote(client, len(VALUES))
    server.kill()
    tier_of(pool).unlink()
    client = server.start().connect()
    assert exact_item_count(client) == 0
    if end == "expiry":
        faults.set_clock_offset(2000)
        wait_until(lambda: client.stats()["time"] > time.time() + 1500, "the clock has moved")
    else:
        assert client.command(b"flush_all") == b"OK"
    client.set_many({b"%d" % number: b"short" for number in range(200)})
    assert exact_item_count(client) == 200


def test_a_flush_frees_the_tier(client):
    assert client.command(b"flush_all") == b"OK"
    wait_until(lambda: items_in_tier(client) == 0, "the values are no longer counted")


def test_the_extstore_command_takes_effect(client):
    assert client.command(b"extstore item_size 100") == b"OK"
    store_in_tier(client, values_of(10, 100, b"short"))
    assert client.command(b"extstore recache_rate 1") == b"OK"
    wait_until(lambda: client.get(b"key:0") and client.stats()["recache_from_extstore"],
               "the value is promoted")
    demote(client, len(VALUES) + 10)


def test_the_metrics(client, port, pool):
    flip_value(tier_of(pool), VALUES[b"key:0"], 100)
    assert len(hits_of(client, VALUES)) == len(VALUES) - 1
    samples = scrape(port)
    expected = {"items": len(VALUES) - 1, "lost_items_total": 1, "failing_files": 0,
                "write_errors_total": 0, "timeouts_total": 0, "evicted_stubs_total": 0,
                "read_errors_total": client.stats("tier")["read_errors"]}
    assert {name: samples[f"stillcached_tier_{name}"] for name in expected} == expected
    assert samples["memcached_extstore_objects_used"] == len(VALUES) - 1
    checked = subprocess.run(["promtool", "check", "metrics"], input=fetch(port, "/metrics")[1],
                             capture_output=True, text=True)
    assert "tier" not in checked.stdout + checked.stderr


def test_info_and_check(server, pool):
    tier = tier_of(pool)
    assert str(tier) in run_tool("info", pool).fields["tier"]
    assert "tier" in info(tier).replace(str(tier), "")
    server.kill()
    before = fingerprint(pool.parent)
    result = run_tool("check", pool)
    assert result.status == 0 and result.fields["result"].startswith("sound")
    assert result.fields["in tier"].split()[0] == result.fields["items"] == str(len(VALUES))
    assert "warning" not in result.fields and fingerprint(pool.parent) == before
    tier.unlink()
    assert run_tool("check", pool).fields["warning"].startswith(
        f"{len(VALUES)} of those values cannot be read from {tier} (No such file")


def test_info_has_a_line_for_each_file(start_server, pool):
    second = pool.with_name("second.tier")
    start_server(*tier_flags(pool, f"ext_path={second}:16m"))
    lines = [line for line in info(pool).splitlines() if line.startswith("tier:")]
    assert len(lines) == 2 and str(tier_of(pool)) in lines[0] and str(second) in lines[1]
