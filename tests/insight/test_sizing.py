"""`sizing` against real servers of the sizes that it speaks of."""

import os

import pytest

from support.insight import ask, bench, report
from support.server import IS_SANITIZED
from support.tier import tier_flags

MIB = 1 << 20
# The keys and the gets grow with it.
POOL_MIB = int(os.environ.get("STILLCACHED_SIZING_MIB", 16))
SCALE = POOL_MIB // 16
# For a pool of 16 MiB: the keys, the gets of one run, and the rest of the workload.
TRAFFIC = {
    "zipf": (200_000, 400_000, "--distribution zipf --zipf-exponent 0.9 --value-bytes 400"),
    "loop": (25_000, 50_000, "--distribution sequential --value-bytes 400"),
    "long loop": (20_000, 40_000, "--distribution sequential --value-bytes 1200"),
    "mixed": (30_000, 60_000,
              "--distribution zipf --zipf-exponent 0.9 --least-value-bytes 10 --value-bytes 30000"),
}


def look_aside(server, traffic, *more):
    """Warms the server up, and returns its hit ratio after that."""
    keys, gets, flags = TRAFFIC[traffic]
    flags = ["--keys", keys * SCALE, "--operations", gets * SCALE, "--keys-per-get", 100,
             "--set-share", 0, "--set-after-miss", *flags.split(), *more]
    bench(server, *flags, "--seed", 1)
    assert server.connect().command(b"stats reset") == b"RESET"
    result = bench(server, *flags, "--seed", 2)
    return result["hits"] / (result["hits"] + result["misses"])


def estimates_of(server):
    return {row["bytes"] // MIB: row["hit_ratio"] for row in ask(server, "sizing")}


@pytest.mark.skipif(IS_SANITIZED, reason="it is the same simulation, and takes minutes")
@pytest.mark.parametrize("traffic", TRAFFIC)
def test_sizing_is_within_three_points_of_real_servers(start_server, traffic):
    server = start_server("-m", POOL_MIB, "-t", 1)
    real = {POOL_MIB: look_aside(server, traffic)}
    estimates = estimates_of(server)
    eighths = 32, 24, 16, 12, 8, 6, 4, 3, 2
    assert list(estimates) == [POOL_MIB * count // 8 for count in eighths]
    for size in POOL_MIB // 4, POOL_MIB // 2, POOL_MIB * 2, POOL_MIB * 4:
        other = start_server("-m", size, "-t", 1)
        real[size] = look_aside(other, traffic)
        other.stop()
    errors = {size: round(100 * (estimates[size] - real[size]), 2) for size in sorted(real)}
    print(f"{traffic}: the errors in points are {errors}, of {real}")
    assert max(real.values()) - min(real.values()) > 0.2
    assert max(map(abs, errors.values())) <= 3


def test_there_is_no_estimate_without_gets(client):
    client.set(b"k", b"v")
    fields, rows = report(client, "sizing")
    assert (fields["gets"], fields["sampled_keys"], rows) == (0, 1, [])


@pytest.mark.parametrize("removal", [b"delete k", b"touch k -1", b"flush_all", b"flush_prefix k"])
def test_more_memory_does_not_bring_back_what_a_client_has_removed(client, removal):
    client.set(b"k", b"v")
    assert client.get(b"k") == b"v"
    assert client.command(removal) in (b"DELETED", b"TOUCHED", b"OK")
    client.command(b"stats reset")
    assert client.get(b"k") is None
    client.set(b"k", b"v")
    assert client.get(b"k") == b"v"
    fields, rows = report(client, "sizing")
    assert {fields["hit_ratio"], *(row["hit_ratio"] for row in rows)} == {"0.5000"}


def test_items_from_before_a_restart_count_as_hits(start_server, pool):
    server = start_server("-e", pool)
    items = {b"key:%d" % number: b"v" for number in range(100)}
    server.connect().set_many(items)
    assert server.crash_and_restart().get_many(items) == items
    assert set(estimates_of(server).values()) == {1}


def test_the_sizes_follow_cache_memlimit(server, client):
    assert client.command(b"cache_memlimit 32") == b"OK"
    client.get(b"k")
    assert (min(sizes := estimates_of(server)), max(sizes)) == (8, 128)


def test_with_a_tier_a_read_from_the_ssd_is_no_hit(start_server, pool):
    server = start_server(*tier_flags(pool, pool_mib=4))
    flags = ["--keys", 8000, "--value-bytes", 6000, "--set-share", 0, "--keys-per-get", 50]
    assert bench(server, *flags, "--load", "--operations", 2000)["misses"] == 0
    # The values take twelve times the pool.
    assert max(estimates_of(server).values()) == pytest.approx(4 / 12, abs=0.07)


def test_a_get_that_creates_its_item_is_a_miss(client):
    assert client.pipeline([b"mg k N30\r\n"] * 2) == [b"HD W", b"HD Z"]
    fields, rows = report(client, "sizing")
    assert {fields["hit_ratio"], *(row["hit_ratio"] for row in rows)} == {"0.5000"}
    assert report(client, "misses")[0]["never_stored"] == 1
