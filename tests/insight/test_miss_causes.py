"""`misses` finds each cause, also after the cleaner has removed every trace of the items."""

import time

import pytest

from support.insight import CAUSES, ask, bench, report
from support.server import IS_SANITIZED
from support.tier import tier_flags, values_of
from support.waiting import wait_until

# Items that are to be evicted get this value too, since much smaller ones would outlive it.
FILLER = bytes(8000)


def keys_of(prefix, count=20):
    return [b"%b:%d" % (prefix.encode(), number) for number in range(count)]


def overfill(client, times=2):
    count = times * client.stats()["limit_maxbytes"] // len(FILLER)
    client.set_many(dict.fromkeys(keys_of("filler", count), FILLER))


def causes_by_prefix(server):
    return {row["prefix"]: {cause: row[cause] for cause in (*CAUSES, "unknown") if row[cause]}
            for row in ask(server, "misses")}


@pytest.mark.parametrize("is_cleaned", [False, True])
def test_each_cause_is_found(start_server, is_cleaned):
    server = start_server("-m", 4, "-t", 1)
    client = server.connect()
    client.set_many(dict.fromkeys(keys_of("evicted"), FILLER))
    overfill(client)
    stored = keys_of("deleted") + keys_of("flushed") + keys_of("expired")
    client.set_many(dict.fromkeys(stored, b"v"))
    client.pipeline([b"delete %b\r\n" % key for key in keys_of("deleted")])
    client.pipeline([b"touch %b -1\r\n" % key for key in keys_of("expired")])
    assert client.command(b"flush_prefix flushed:") == b"OK"
    if is_cleaned:
        overfill(client)
    assert client.get_many([key for cause in CAUSES for key in keys_of(cause)]) == {}
    if is_cleaned:
        assert (client.stats()["get_expired"], client.stats()["get_flushed"]) == (0, 0)
    assert causes_by_prefix(server) == {f"{cause}:": {cause: 20} for cause in CAUSES}


def test_the_last_removal_counts_and_flush_all_is_one(start_server):
    server = start_server("-m", 4)
    client = server.connect()
    client.set(b"a:1", b"v")
    client.command(b"delete a:1")
    client.set(b"a:1", b"v")
    client.command(b"flush_all")
    overfill(client)
    client.get_many([b"a:1", b"a:2", b"a:3"])
    assert causes_by_prefix(server) == {"a:": {"flushed": 1, "never_stored": 2}}


def test_an_item_from_before_a_restart_is_explained_too(start_server, pool):
    server = start_server("-m", 4, "-e", pool)
    server.connect().set(b"old:1", FILLER)
    client = server.crash_and_restart()
    overfill(client)
    assert client.get(b"old:1") is None
    assert causes_by_prefix(server) == {"old:": {"evicted": 1}}


def test_items_that_go_with_a_page_of_the_tier_count_as_evicted(start_server, pool):
    server = start_server(*tier_flags(pool, "ext_page_size=2", size="16m"))
    client = server.connect()
    client.set_many(values := values_of(20, size=8000))
    overfill(client, times=7)
    wait_until(lambda: client.stats()["extstore_page_evictions"] > 0, "a page is dropped")
    assert client.get_many(values) == {}
    assert causes_by_prefix(server) == {"key:": {"evicted": 20}}


@pytest.mark.skipif(IS_SANITIZED, reason="the load takes too long")
def test_the_shares_hold_when_only_a_sample_is_remembered(start_server):
    server = start_server("-m", 8, "-t", 1)
    bench(server, "--keys", 500_000, "--load", "--operations", 0)
    # One pass is over so soon that it gives too few samples.
    passes = 4
    evicted = passes * server.connect().stats()["evictions"]
    result = bench(server, "--keys", 1_000_000, "--set-share", 0, "--keys-per-get", 32,
                   "--distribution", "sequential", "--operations", passes * 1_000_000)
    fields, [row] = report(server.connect(), "misses")
    assert fields["estimated"] == 1
    assert row["misses"] == pytest.approx(result["misses"], rel=0.15)
    assert row["evicted"] / row["misses"] == pytest.approx(evicted / result["misses"], abs=0.1)
    assert row["evicted"] + row["never_stored"] == pytest.approx(row["misses"], rel=0.001)

    # One key that always misses must not take on the causes of its prefix's other keys, nor make
    # more memory look like the cure.
    client = server.connect()
    client.command(b"stats reset")
    # For up to two seconds after that load, the sample is too thin for so few gets.
    time.sleep(2.1)
    for start in range(0, 30_000, 3000):
        keys = (b"bench:------%08x bench:flag" % number for number in range(start, start + 3000))
        assert client.ask(b"get %b\r\n" % b" ".join(keys)) == b"END\r\n"
    fields = report(client, "misses")[0]
    assert fields["evicted"] / fields["misses"] == pytest.approx(0.5, abs=0.2)
    assert (fields["unknown"] + fields["never_stored"]) / fields["misses"] > 0.3
    assert max(row["hit_ratio"] for row in ask(server, "sizing")) < 0.55
