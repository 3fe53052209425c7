"""A full pool refuses only what needs more room, and without -M nothing."""

import concurrent.futures
import itertools

import pytest

from support.client import OUT_OF_MEMORY, storage_request
from support.waiting import assert_item_count, wait_until

MIB = 1 << 20


def key_of(number):
    return b"%08d" % number


def batches(requests, value_bytes=0):
    size = max(1, min(5000, MIB // max(1, value_bytes)))
    requests = iter(requests)
    while batch := list(itertools.islice(requests, size)):
        yield batch


def replies_to(client, requests, value_bytes=0):
    """The different replies."""
    return {reply for batch in batches(requests, value_bytes) for reply in client.pipeline(batch)}


def set_all(client, keys, value, **fields):
    requests = (storage_request(b"set", key, value, **fields) for key in keys)
    return replies_to(client, requests, len(value))


def fill(client, value):
    """Returns the keys that were stored, up to the first batch with a refusal."""
    stored = []
    for keys in batches(map(key_of, itertools.count()), len(value)):
        replies = client.pipeline([storage_request(b"set", key, value) for key in keys])
        stored += [key for key, reply in zip(keys, replies) if reply == b"STORED"]
        if OUT_OF_MEMORY in replies:
            return stored


def listed_keys(client):
    assert client.command(b"lru_crawler mgdump all") == b"OK"
    return [line.split()[1] for line in iter(client.read_line, b"EN")]


@pytest.mark.parametrize("mib, size", [(16, 20), (16, 100), (64, 10_000), (64, 100_000),
                                       (16, MIB)])
def test_a_full_pool_takes_every_overwrite_and_touch(start_server, tmpfs_pool, rng, mib, size):
    server = start_server("-e", tmpfs_pool, "-m", mib, "-M", "-t", 4)
    clients = [server.connect() for _ in range(4)]
    keys = fill(clients[0], bytes(size))
    assert len(keys) * (size + 80) > mib * MIB * 0.7
    chosen = rng.sample(keys, min(len(keys), 20_000))

    def rewrite(number):
        client, own = clients[number], chosen[number::4]
        return (set_all(client, own, b"x" * size),
                replies_to(client, (b"touch %b 1000\r\n" % key for key in own)),
                set_all(client, own, b"y" * size, flags=7, ttl=2000))

    with concurrent.futures.ThreadPoolExecutor(4) as threads:
        replies = list(threads.map(rewrite, range(4)))
    assert replies == [({b"STORED"}, {b"TOUCHED"}, {b"STORED"})] * 4
    assert_item_count(clients[0], len(keys))
    assert clients[0].get_many(chosen) == dict.fromkeys(chosen, b"y" * size)


def test_the_room_to_overwrite_is_kept_over_a_restart(start_server, tmpfs_pool):
    server = start_server("-e", tmpfs_pool, "-m", 32, "-M", "-I", "8m")
    server.connect().set(b"large", bytes(8 * MIB))
    client = server.crash_and_restart()
    fill(client, bytes(1000))
    for letter in b"a", b"b":
        client.set(b"large", letter * 8 * MIB)


def test_a_restart_keeps_back_no_room_for_a_value_that_is_not_there(start_server, tmpfs_pool):
    server = start_server("-e", tmpfs_pool, "-m", 1024, "-M", "-I", "512m")
    assert set_all(server.connect(), map(key_of, range(5500)), bytes(100_000)) == {b"STORED"}
    client = server.crash_and_restart()
    # For as long as the items are being counted.
    for number in itertools.count():
        client.set(b"new%d" % number, b"v")
        if client.stats("pool")["counts_exact"]:
            break


def test_overwrites_that_pack_the_segments_worse_use_up_no_reserve(start_server):
    client = start_server("-m", 64, "-M", "-t", 2).connect()
    client.set(b"large", bytes(MIB))
    # These fill a segment of 128 KiB to the brim. The longer ones alone leave nearly one over.
    longer = []
    for number, size in enumerate(itertools.cycle([7678] * 16 + [655] * 10)):
        if client.store(b"set", key_of(number), bytes(size)) == OUT_OF_MEMORY:
            break
        longer += [key_of(number)] * (size == 7678)
    assert set_all(client, longer, b"x" * 7678) == {b"STORED"}
    client.set(b"large", b"x" * MIB)


@pytest.mark.parametrize("index, mib", [("dash-lh", 64), ("clevel", 16), ("pmap", 16)])
def test_a_pool_that_stays_full_shrinks_its_index_and_loses_nothing(start_server, rng, index, mib):
    """At 64 MiB the index is sparse while its successor is still larger than the slack."""
    client = start_server("-m", mib, "-M", "-t", 2, "--index", index).connect()
    small = fill(client, b"")
    rng.shuffle(small)
    full_size = client.stats("index")["bytes"]
    new_keys = (b"n%07d" % number for number in itertools.count())
    step = len(small) // 200
    while len(small) > 8 * step:
        deletes = (b"delete %b\r\n" % small.pop() for _ in range(step))
        assert replies_to(client, deletes) == {b"DELETED"}
        while set_all(client, itertools.islice(new_keys, 20), bytes(1000)) == {b"STORED"}:
            pass
        touches = (b"touch %b 0\r\n" % key for key in small[:4000])
        assert replies_to(client, touches) == {b"TOUCHED"}
        assert set_all(client, small[:4000], b"", ttl=9000) == {b"STORED"}
        wait_until(lambda: not client.stats("index")["replacing"], "the fresh index has all keys")
    wait_until(lambda: client.stats("index")["bytes"] < full_size / 2, "the index has shrunk")


def test_deletes_make_room_at_once_and_cheaply(start_server, tmpfs_pool, engine, rng):
    client = start_server("-e", tmpfs_pool, "-m", 16, "-M", "--index", engine).connect()
    keys = fill(client, bytes(20))
    rng.shuffle(keys)
    assert replies_to(client, (b"delete %b\r\n" % key for key in keys[:200])) == {b"DELETED"}
    client.set(b"new", bytes(20))

    # Each set follows a delete, so the pool stays full while tombstones pile up.
    pairs = ([b"delete %b\r\n" % key, storage_request(b"set", b"n" + key[1:], bytes(20))]
             for key in keys[1000:51_000])
    assert replies_to(client, (b"delete %b\r\n" % key for key in keys[200:1000])) == {b"DELETED"}
    assert replies_to(client, itertools.chain.from_iterable(pairs)) == {b"DELETED", b"STORED"}
    assert client.stats("pool")["bytes_copied"] < 256 * MIB


@pytest.mark.parametrize("flags", [(), ("-M",)])
def test_a_cache_cleaned_up_in_the_order_of_its_listing_takes_new_keys(start_server, engine, flags):
    client = start_server("-m", 8, "--index", engine, *flags).connect()
    count = 90_000 if flags else 300_000
    assert set_all(client, map(key_of, range(count)), bytes(8)) == {b"STORED"}
    keys = listed_keys(client)
    cut = len(keys) * 9 // 10
    replies_to(client, (b"delete %b\r\n" % key for key in keys[:cut]))

    new_keys = map(key_of, range(count, count + (cut if flags else 125_000)))
    assert set_all(client, new_keys, bytes(8)) == {b"STORED"}


def test_the_index_gives_way_when_large_items_follow_small_ones(start_server, engine):
    client = start_server("-m", 8, "--index", engine).connect()
    assert set_all(client, map(key_of, range(400_000)), bytes(8)) == {b"STORED"}
    assert client.stats("index")["bytes"] > MIB
    assert set_all(client, map(key_of, range(10_000)), bytes(2000)) == {b"STORED"}
    wait_until(lambda: client.stats("index")["bytes"] < MIB / 2, "the index has shrunk")


def test_a_value_of_half_the_pool_evicts_small_items_and_their_index(start_server, engine):
    client = start_server("-m", 8, "-I", "4m", "--index", engine).connect()
    assert set_all(client, map(key_of, range(400_000)), b"") == {b"STORED"}
    client.set(b"large", bytes(4 * MIB))
    # Until then the pool holds two indexes, and the cleaner goes on evicting.
    wait_until(lambda: not client.stats("index")["replacing"], "the old index has gone")
    assert client.get(b"large") == bytes(4 * MIB)
