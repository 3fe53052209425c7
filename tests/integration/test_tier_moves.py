"""Demotion, compaction and promotion move values, and clients see nothing of it."""

import concurrent.futures
import threading

import pytest

from support.tier import (assert_all_there, assert_no_trouble, delete_all, items_in_tier,
                          store_in_tier, tier_flags, tier_of, value_of, values_of)
from support.waiting import wait_until

MOST_LAPS = 200


@pytest.fixture
def pool(tmpfs_pool):
    return tmpfs_pool


def churn(client, lap):
    """Leaves a few live values among many dead ones, and returns those."""
    values = values_of(600, 8000, b"lap%d" % lap)
    client.set_many(values)
    kept = dict(list(values.items())[::60])
    delete_all(client, values.keys() - kept.keys())
    return kept


def test_compaction_keeps_the_latest_copy_of_an_often_rewritten_key(start_server, pool):
    """Several copies, of one size, come to lie in each page."""
    server = start_server(*tier_flags(pool, "ext_page_size=8"), "-M")
    client = server.connect()
    expected = {}
    for lap in range(MOST_LAPS):
        rewritten = values_of(20, 8000, version=lap)
        client.set_many(rewritten)
        expected |= rewritten | churn(client, lap)
        assert_all_there(client, rewritten)
        if client.stats()["extstore_compact_rescues"] > 50:
            break
    else:
        pytest.fail("nothing was compacted")
    assert_all_there(client, expected)
    assert_no_trouble(client)
    assert_all_there(server.crash_and_restart(), expected)


@pytest.mark.parametrize("promotes", [False, True])
def test_a_hot_key_never_vanishes_while_it_is_moved(start_server, pool, promotes):
    server = start_server(*tier_flags(pool, size="24m", promotes=promotes), "-M")
    writer, reader = server.connect(), server.connect()
    hot = values_of(50)
    store_in_tier(writer, hot)
    hits = writer.gets_many(hot)
    is_over = threading.Event()

    def read():
        while not is_over.is_set():
            is_same = reader.gets_many(hot) == hits
            assert is_same

    with concurrent.futures.ThreadPoolExecutor() as executor:
        reading = executor.submit(read)
        try:
            for lap in range(25):
                churn(writer, lap)
        finally:
            is_over.set()
        reading.result()
    stats = writer.stats()
    assert stats["extstore_compact_rescues"] > 0 and stats["extstore_page_reclaims"] > 0
    assert (stats["recache_from_extstore"] > 0) == promotes
    assert_no_trouble(writer)


def test_a_value_whose_page_is_used_again_during_its_read_is_no_miss(start_server, pool, faults):
    server = start_server(*tier_flags(pool, size="16m"), "-M", environment=faults.environment)
    writer, reader = server.connect(), server.connect()
    value = value_of(b"hot", 2000)
    store_in_tier(writer, {b"hot": value})
    tier = tier_of(pool)
    place = tier.read_bytes().index(value)
    faults.record_calls(tier)

    def is_written_over():
        with tier.open("rb") as file:
            file.seek(place)
            return file.read(len(value)) != value

    with faults.file_hangs(tier, "client_reads"):
        reader.send(b"mg hot v\r\n")
        wait_until(lambda: any(call.thread == "tier-read" for call in faults.calls("read")),
                   "the read hangs")
        for lap in range(MOST_LAPS):
            churn(writer, lap)
            if is_written_over():
                break
        assert is_written_over()
    assert reader.ask(b"") == b"VA 2000\r\n%b\r\n" % value
    assert writer.stats("tier")["lost_items"] == writer.stats()["badcrc_from_extstore"] == 0


def test_a_scan_does_not_flush_the_pool(start_server, pool):
    client = start_server(*tier_flags(pool, promotes=True)).connect()
    values = values_of(3000, 8000)
    store_in_tier(client, values)
    assert_all_there(client, values)
    assert client.stats()["recache_from_extstore"] < len(values) // 100
    assert items_in_tier(client) > len(values) * 99 // 100
