"""A full cache evicts, or under -M refuses."""

import itertools
import os

import pytest

from support.client import OUT_OF_MEMORY, storage_request
from support.waiting import assert_item_count

MIB = 1 << 20
POOL_MIB = 8


def value_of(key, size):
    return (key * (size // len(key) + 1))[:size]


def fill_until_refused(client, prefix, size):
    """Returns what was stored. Ends with a batch of which nothing was."""
    stored = {}
    batch_size = max(1, min(500, 100_000 // size))
    for first in itertools.count(step=batch_size):
        keys = [b"%b:%d" % (prefix, first + offset) for offset in range(batch_size)]
        values = {key: value_of(key, size) for key in keys}
        replies = client.pipeline([storage_request(b"set", *item) for item in values.items()])
        assert set(replies) <= {b"STORED", OUT_OF_MEMORY}
        if b"STORED" not in replies:
            return stored
        stored.update((key, values[key]) for key, reply in zip(keys, replies) if reply == b"STORED")
        assert len(stored) * size <= POOL_MIB * MIB


@pytest.fixture
def refusing_server(start_server, tmpfs_pool, engine):
    return start_server("-e", tmpfs_pool, "-m", POOL_MIB, "-M", "--index", engine)


@pytest.mark.parametrize("size", [200, 100_000])
def test_a_refusing_cache_fills_up_and_loses_nothing(refusing_server, size):
    client = refusing_server.connect()
    stored = fill_until_refused(client, b"key", size)
    assert len(stored) * size > POOL_MIB * MIB * 0.6
    stats = client.stats()
    assert stats["store_no_memory"] > 0
    assert stats["evictions"] == 0
    assert_item_count(client, len(stored))
    assert client.get_many(stored) == stored

    client = refusing_server.crash_and_restart()
    assert client.get_many(stored) == stored
    assert_item_count(client, len(stored))


@pytest.mark.parametrize("size", [200, 100_000])
def test_a_refusing_cache_still_touches_and_deletes(refusing_server, size):
    client = refusing_server.connect()
    stored = fill_until_refused(client, b"key", size)
    keys = list(stored)
    touched = keys[::20]
    assert set(client.pipeline([b"touch %b 1000\r\n" % key for key in touched])) == {b"TOUCHED"}

    # Every other key, so that no segment is freed without compaction.
    assert set(client.pipeline([b"delete %b\r\n" % key for key in keys[::2]])) == {b"DELETED"}
    added = fill_until_refused(client, b"new", size)
    assert len(added) > len(keys[::2]) * 0.75
    assert client.get_many([*keys, *added]) == {key: stored[key] for key in keys[1::2]} | added


def test_a_refused_set_drops_the_old_value_and_other_stores_keep_it(refusing_server):
    client = refusing_server.connect()
    client.set(b"k", b"old")
    fill_until_refused(client, b"key", 1000)
    large = bytes(MIB - 3)
    for command in (b"replace", b"append", b"prepend"):
        assert client.store(command, b"k", large) == OUT_OF_MEMORY
    assert client.get(b"k") == b"old"
    assert client.store(b"set", b"k", large) == OUT_OF_MEMORY
    assert client.get(b"k") is None


def test_flush_all_gives_a_refusing_cache_its_space_back(refusing_server):
    client = refusing_server.connect()
    first = fill_until_refused(client, b"old", 1000)
    assert client.command(b"flush_all") == b"OK"
    second = fill_until_refused(client, b"new", 1000)
    assert len(second) > len(first) * 0.95
    assert client.get_many([*first, *second]) == second


def test_an_evicting_cache_takes_any_mix_of_sizes_in_constant_memory(
        start_server, tmpfs_pool, engine, rng):
    # AddressSanitizer's quarantine would grow with every buffer that is freed.
    options = os.environ.get("ASAN_OPTIONS", "") + ":quarantine_size_mb=0"
    server = start_server("-e", tmpfs_pool, "-m", POOL_MIB, "-t", 1, "--index", engine,
                          environment={"ASAN_OPTIONS": options})
    client = server.connect()
    numbers = itertools.count()

    def write_a_poolful_of_each_mix():
        for choose_size in (lambda: rng.randrange(400), lambda: MIB, lambda: rng.randrange(30_000),
                            lambda: int(2 ** rng.uniform(0, 20))):
            values, written_bytes = {}, 0
            while written_bytes < POOL_MIB * MIB:
                key = b"key:%d" % next(numbers)
                values[key] = value_of(key, choose_size())
                written_bytes += len(values[key]) + 40
            client.set_many(values)
            kept = client.get_many(values)
            assert kept.items() <= values.items()
            assert key in kept

    write_a_poolful_of_each_mix()
    warm_bytes = server.anonymous_bytes()
    for _ in range(2):
        write_a_poolful_of_each_mix()
    # One connection's buffers hold a value or two, and may or may not be allocated just now.
    assert server.anonymous_bytes() <= warm_bytes + 4 * MIB
    stats = client.stats()
    assert stats["evictions"] > 0 and stats["store_no_memory"] == 0
    assert POOL_MIB * MIB / 2 < stats["bytes"] <= stats["limit_maxbytes"]


def test_an_item_that_is_read_outlives_those_that_are_not(start_server):
    client = start_server("-m", POOL_MIB).connect()
    client.set_many({b"read": bytes(1000), b"unread": bytes(1000)})
    for batch in range(100):
        client.set_many({b"%d:%d" % (batch, number): bytes(1000) for number in range(250)})
        assert client.get(b"read") == bytes(1000)
    assert client.get(b"unread") is None
