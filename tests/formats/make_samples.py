"""Writes the samples of a new format, once, with the programs in build/release/bin.

usage: cd tests && python3 -m formats.make_samples formats/format-N
"""

import contextlib
import lzma
import sys
import tempfile
import time
from pathlib import Path

from formats.contents import (CAS_NOTE, CHOSEN_CAS, GONE_FROM_TIER, IN_2096, IN_TIER, ITEMS, STALE,
                              TIER_ITEMS, counting, meta)
from support.cli import Cli
from support.server import HOST, POOL_ENGINES, Server
from support.tier import items_in_tier, tier_flags, tier_of
from support.waiting import wait_until


def store(client, key, item):
    words = b"%d F%d T%d" % (len(item.value), item.flags, item.expiry)
    if key in CHOSEN_CAS:
        words += b" E%d" % CHOSEN_CAS[key]
    assert client.command(meta(b"ms", key, words) + item.value) == b"HD"


def live_through_history(client, after_flush=lambda client: None):
    """Leaves every kind of record, live and dead, in extents that were used before."""
    client.set(b"flushed", b"old")
    assert client.command(b"flush_all") == b"OK"
    after_flush(client)
    for _ in range(6000):
        client.set(b"churn", bytes(900))
    client.set_many({b"overwritten": b"old", b"deleted": b"old", b"prefix:earlier": b"old",
                     b"deleted-large": counting(50_000), b"counter": b"40", STALE: b"stale",
                     b"appended": ITEMS[b"appended"].value[:-100],
                     b"touched": ITEMS[b"touched"].value})
    client.set(b"expired", b"old", ttl=1)
    for key, item in ITEMS.items():
        if key not in (b"counter", b"appended", b"touched", b"prefix:later"):
            store(client, key, item)
    assert client.command(b"incr counter 2") == b"42"
    assert client.store(b"append", b"appended", ITEMS[b"appended"].value[-100:]) == b"STORED"
    assert client.command(b"touch touched %d" % ITEMS[b"touched"].expiry) == b"TOUCHED"
    for key in b"churn", b"deleted", b"deleted-large":
        assert client.command(b"delete " + key) == b"DELETED"
    assert client.command(b"md %b I" % STALE) == b"HD"
    client.set(CAS_NOTE, b"%d" % client.gets(b"item:0").cas)
    time.sleep(2)
    # Last, so that the rule is still in force.
    assert client.command(b"flush_prefix prefix:") == b"OK"
    store(client, b"prefix:later", ITEMS[b"prefix:later"])


def await_demotion(client, count):
    wait_until(lambda: items_in_tier(client) == count, "the values are in the tier")


def fill_tier(client):
    """Leaves live and dead entries in the tier, and a stub that a touch has written anew."""
    for key, item in TIER_ITEMS.items():
        store(client, key, item)
    client.set_many({b"cold-touched": TIER_ITEMS[b"cold-touched"].value,
                     b"cold-overwritten": bytes(3000), GONE_FROM_TIER: bytes(1000)})
    await_demotion(client, len(TIER_ITEMS) + 1)
    assert client.command(b"touch cold-touched %d" % IN_2096) == b"TOUCHED"
    assert client.command(b"delete " + GONE_FROM_TIER) == b"DELETED"
    store(client, b"cold-overwritten", TIER_ITEMS[b"cold-overwritten"])


def compress(path, sample):
    sample.write_bytes(lzma.compress(path.read_bytes(), preset=9))


def make_pool(sample, engine, end):
    with tempfile.TemporaryDirectory() as folder:
        pool = Path(folder, "cache.pool")
        with contextlib.closing(Server("-e", pool, "-m", 4, "--index", engine)) as server:
            live_through_history(server.start().connect())
            end(server)
        compress(pool, sample)


def make_pool_with_tier(sample, end):
    with tempfile.TemporaryDirectory() as folder:
        pool = Path(folder, "cache.pool")
        with contextlib.closing(Server(*tier_flags(pool, "ext_item_age=1", size="16m"))) as server:
            client = server.start().connect()
            live_through_history(client, after_flush=fill_tier)
            await_demotion(client, IN_TIER)
            end(server)
        compress(pool, sample.with_suffix(".pool.xz"))
        compress(tier_of(pool), sample.with_suffix(".tier.xz"))


def make_dump(sample):
    with contextlib.closing(Server()) as server:
        client = server.start().connect()
        for key, item in ITEMS.items():
            store(client, key, item)
        dump = Cli("--server", f"{HOST}:{server.port}")("dump", "--quiet")
    sample.write_bytes(lzma.compress(dump))


def make_samples(folder):
    # Fails if it is there, since samples that were released are never made again.
    folder.mkdir()
    for engine in POOL_ENGINES:
        make_pool(folder / f"stopped-{engine}.pool.xz", engine, Server.stop)
    make_pool(folder / "killed-dash.pool.xz", "dash", Server.kill)
    make_pool_with_tier(folder / "stopped-with-tier", Server.stop)
    make_pool_with_tier(folder / "killed-with-tier", Server.kill)
    make_dump(folder / "items.dump.xz")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    make_samples(Path(sys.argv[1]))
