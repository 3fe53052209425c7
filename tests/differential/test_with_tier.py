"""Random commands on values in the tier get the same replies as memcached's on values in RAM."""

import re

import pytest

from differential.commands import Binary, Meta, Text
from differential.test_against_memcached import ROUNDS, Side
from support.binary import Op
from support.memcached import running_memcached
from support.tier import assert_no_trouble, demote, tier_flags

LEAST_DEMOTED_BYTES = 32
KEYS = [b"key:%d" % number for number in range(250)]


def with_long_values(dialect):
    class Padded(dialect):
        def value(self):
            """Spaces may follow a number. memcached may take spaces alone for 0."""
            return (super().value() or b"none").ljust(self.pick(LEAST_DEMOTED_BYTES, 600, 5000))

    return Padded


def is_flush(request):
    return request.startswith(b"flush_all") or request[:2] in (
        bytes([0x80, Op.FLUSH]), bytes([0x80, Op.FLUSHQ]))


def compare(ours, theirs, commands, key, count, rng, may_flush=False):
    # A get of several keys would read most values before their own turn.
    commands.keys = [key, key, b"missing"]
    commands.key = key
    requests = [commands.next() for _ in range(count)]
    # The two servers' limits differ.
    requests = [request for request in requests if not request.startswith(b"cache_memlimit")
                and (may_flush or not is_flush(request))]
    data = b"".join(requests)
    assert ours.run(key, data, rng) == theirs.run(key, data, rng), [
        request[:120] for request in requests]


def count_long_values(client):
    # A key may be listed twice while the index shrinks.
    sizes = dict(re.findall(rb"ITEM (.+) \[(\d+) b;", client.ask(b"stats cachedump 1 0\r\n")))
    return sum(int(size) >= LEAST_DEMOTED_BYTES for size in sizes.values())


@pytest.mark.parametrize("dialect", [Text, Meta, Binary])
def test_replies_agree(start_server, cleanup, tmpfs_pool, rng, dialect):
    # With -M, the short values outlast the pressure that demotes the others.
    server = start_server(*tier_flags(tmpfs_pool, f"ext_item_size={LEAST_DEMOTED_BYTES}"), "-M")
    peer_port = cleanup.enter_context(running_memcached("-o", "no_lru_maintainer,no_lru_crawler"))
    ours, theirs = (Side(port, dialect is Binary, cleanup) for port in (server.port, peer_port))
    commands = with_long_values(dialect)(rng)
    for _ in range(max(1, ROUNDS // (2 * len(KEYS)))):
        used = rng.sample(KEYS, len(KEYS) // 3)
        for key in KEYS:
            value = commands.value()[:100_000]
            fields = {"flags": commands.pick(0, 2**32 - 1), "ttl": commands.ttl()}
            for side in ours, theirs:
                side.observer.set(key, value, **fields)
            # What these leave on the item, such as a stale mark, must move with it.
            if key in used:
                compare(ours, theirs, commands, key, 1, rng)
        in_tier = count_long_values(ours.observer)
        demote(ours.observer, in_tier)
        assert in_tier > 0.8 * len(KEYS)
        # The cleaner forgets that they were read, as docs/compatibility.md says.
        for key in used:
            assert ours.observer.command(b"mg %b f s" % key) == theirs.observer.command(
                b"mg %b f s" % key)
        for key in KEYS:
            compare(ours, theirs, commands, key, rng.randint(1, 6), rng, key in KEYS[-25:])
    assert ours.observer.stats("tier")["evicted_stubs"] == 0
    assert_no_trouble(ours.observer)
