"""What is demoted and what is evicted, as the pool and then the tier fill up."""

import pytest

from support.client import OUT_OF_MEMORY, storage_request
from support.server import IS_SANITIZED
from support.tier import (MIB, assert_all_there, assert_no_trouble, delete_all, demote, hits_of,
                          items_in_tier, store_in_tier, tier_flags, tier_of, value_of, values_of)
from support.waiting import assert_item_count, settled_item_count, wait_until


@pytest.fixture
def pool(tmpfs_pool):
    return tmpfs_pool


def test_a_burst_of_eight_pools_is_kept_whole(start_server, pool, folder, engine):
    server = start_server("-e", pool, "-m", 4, "--index", engine,
                          "-o", f"ext_path={folder}/cache.tier:64m")
    values = values_of(4000, 4000) | values_of(40, 400_000, b"large")
    client = server.connect()
    client.set_many(values)
    assert client.stats()["evictions"] == 0
    assert_item_count(client, len(values))
    assert_all_there(server.crash_and_restart(), values)


def test_writers_wait_for_a_slow_tier(start_server, pool, faults):
    server = start_server(*tier_flags(pool), environment=faults.environment)
    faults.record_calls(tier_of(pool))
    writers = {server.connect(): values_of(1, 100_000, b"%d" % number) for number in range(60)}
    with faults.file_hangs(tier_of(pool), "writes"):
        for writer, values in writers.items():
            writer.send(storage_request(b"set", *next(iter(values.items()))))
        wait_until(lambda: faults.calls("write"), "the write hangs")
        assert server.connect().stats()["evictions"] == 0
    for writer, values in writers.items():
        assert writer.read_line() == b"STORED"
        assert_all_there(writer, values)


def test_a_full_tier_drops_its_oldest_values(start_server, pool):
    server = start_server(*tier_flags(pool, size="32m"))
    client = server.connect()
    values = values_of(10_000, 8000)
    client.set_many(values)
    kept = hits_of(client, values)
    keys = list(values)
    assert kept >= set(keys[-2500:]) and not kept & set(keys[:4000])
    stats, tier = client.stats(), client.stats("tier")
    assert stats["extstore_page_evictions"] > 0 and stats["extstore_objects_evicted"] > 0
    assert settled_item_count(client, len(kept)) <= len(kept)
    assert tier["written_bytes"] <= 1.3 * tier["demoted_bytes"]
    assert client.ask(b"touch key:0 0\r\nmg key:1 s\r\ndelete key:2\r\n") == (
        b"NOT_FOUND\r\nEN\r\nNOT_FOUND\r\n")
    assert client.store(b"add", b"key:3", b"again") == b"STORED"
    assert b"mg key:4\r\n" not in client.ask(b"lru_crawler mgdump all\r\n")
    assert_no_trouble(client)
    del values[b"key:3"]
    assert set(keys[-2500:]) <= hits_of(server.crash_and_restart(), values) <= kept


def test_without_evictions_a_full_tier_refuses_writes_until_there_is_room(start_server, pool):
    server = start_server(*tier_flags(pool, size="16m"), "-M")
    client = server.connect()
    values = values_of(3000, 8000)
    replies = client.pipeline([storage_request(b"set", *item) for item in values.items()])
    assert set(replies) == {b"STORED", OUT_OF_MEMORY}
    stored = {key: values[key] for key, reply in zip(values, replies) if reply == b"STORED"}
    assert replies.index(OUT_OF_MEMORY) > 1500
    client = server.crash_and_restart()
    assert_all_there(client, stored)
    # No page is emptied by this, so it takes compaction.
    kept = dict(list(stored.items())[::4])
    delete_all(client, stored.keys() - kept.keys())
    more = values_of(800, 8000, b"more")
    for item in more.items():
        wait_until(lambda: client.store(b"set", *item) == b"STORED", "there is room")
    assert_all_there(client, kept | more)
    stats = client.stats()
    assert stats["extstore_compact_rescues"] > 0
    assert stats["evictions"] == stats["extstore_page_evictions"] == 0


def test_short_values_and_those_about_to_expire_are_evicted(start_server, pool):
    client = start_server(*tier_flags(pool, "ext_item_size=1000")).connect()
    client.set(b"brief", bytes(2000), ttl=4)
    client.set(b"lasting", bytes(2000), ttl=1000)
    client.set_many({b"short": bytes(999), b"long": bytes(1000)})
    for _ in range(3):
        demote(client, 2)
    assert set(client.get_many([b"brief", b"lasting", b"short", b"long"])) == {b"lasting", b"long"}


def test_old_values_are_demoted_without_pressure_if_asked(start_server, pool):
    client = start_server(*tier_flags(pool, "ext_item_age=1", pool_mib=16)).connect()
    values = values_of(500)
    client.set_many(values)
    wait_until(lambda: items_in_tier(client) > 400, "they are demoted")
    assert_all_there(client, values)


def test_a_pool_that_is_too_small_for_its_stubs_says_so(start_server, pool):
    server = start_server(*tier_flags(pool, "ext_item_size=32"))
    client = server.connect()
    values = values_of(30_000, 600, b"k" * 150)
    client.set_many(values)
    stats = client.stats("tier")
    assert stats["evicted_stubs"] > 0 and MIB < stats["stub_bytes"] < 4 * MIB
    wait_until(lambda: "-m" in server.log().partition("is listening on")[2], "the log says so")
    assert hits_of(client, values) >= set(list(values)[-2000:])
    assert_no_trouble(client)


def test_small_items_that_never_expire_do_not_crowd_out_the_stubs(start_server, pool):
    client = start_server(*tier_flags(pool)).connect()
    values = values_of(3000)
    store_in_tier(client, values)
    client.set_many({b"small:%d" % number: bytes(200) for number in range(60_000)})
    assert client.stats()["evictions"] > 0 and client.stats("tier")["evicted_stubs"] == 0
    later = values_of(3000, prefix=b"later")
    client.set_many(later)
    assert_all_there(client, values | later)


def test_the_first_large_item_is_written_and_not_evicted(start_server, pool):
    client = start_server(*tier_flags(pool)).connect()
    client.set_many({b"small:%d" % number: bytes(200) for number in range(20_000)})
    large = {b"large": value_of(b"large", 1_000_000)}
    client.set_many(large)
    client.set_many({b"small:%d" % number: bytes(200) for number in range(20_000, 60_000)})
    assert items_in_tier(client) == 1
    assert_all_there(client, large)


@pytest.mark.parametrize("left", ["a tier", "other bytes"])
def test_values_reach_a_file_that_an_earlier_run_left(start_server, pool, left):
    if left == "a tier":
        server = start_server(*tier_flags(pool, size="32m"))
        server.connect().set_many(values_of(400, 100_000))
        server.kill()
        pool.unlink()
    else:
        tier_of(pool).write_bytes(b"\xa5" * (40 * MIB))
    client = start_server(*tier_flags(pool, size="32m")).connect()
    values = values_of(200, 100_000, version=1)
    store_in_tier(client, values)
    assert_all_there(client, values)
    assert_no_trouble(client)
    assert values[b"key:0"][:100] in tier_of(pool).read_bytes()


def test_a_largest_item_above_the_write_buffer_and_the_page(start_server, pool):
    flags = tier_flags(pool, "ext_wbuf_size=1", "ext_page_size=2", size="128m", pool_mib=24)
    server = start_server(*flags, "-I", "5m")
    values = values_of(8, 5 * MIB - 1000)
    server.connect().set_many(values)
    client = server.crash_and_restart()
    assert items_in_tier(client) >= 4
    assert_all_there(client, values)


@pytest.mark.skipif(IS_SANITIZED, reason="the sanitizer keeps freed memory")
def test_memory_does_not_grow_with_the_tier(start_server, pool):
    server = start_server(*tier_flags(pool, size="256m", pool_mib=8))
    client = server.connect()
    value = bytes(100_000)
    keys = [b"%d" % number for number in range(2000)]
    for start in range(0, len(keys), 100):
        client.set_many(dict.fromkeys(keys[start:start + 100], value))
    for start in range(0, len(keys), 100):
        assert len(client.get_many(keys[start:start + 100])) == 100
    assert server.anonymous_bytes() < 64 * MIB


def test_a_stub_takes_at_most_60_bytes_besides_its_key(start_server, pool):
    client = start_server(*tier_flags(pool)).connect()
    values = values_of(1000) | values_of(5, 500_000, b"large")
    store_in_tier(client, values)
    assert client.stats("tier")["stub_bytes"] <= sum(len(key) + 60 for key in values)
