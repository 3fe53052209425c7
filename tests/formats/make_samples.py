"""Writes the samples of a new format, once, with the programs in build/release/bin.

usage: cd tests && python3 -m formats.make_samples formats/format-N
"""

import contextlib
import lzma
import sys
import tempfile
import time
from pathlib import Path

from formats.contents import CAS_NOTE, CHOSEN_CAS, ITEMS, STALE, counting, meta
from support.cli import Cli
from support.server import HOST, POOL_ENGINES, Server


def store(client, key, item):
    words = b"%d F%d T%d" % (len(item.value), item.flags, item.expiry)
    if key in CHOSEN_CAS:
        words += b" E%d" % CHOSEN_CAS[key]
    assert client.command(meta(b"ms", key, words) + item.value) == b"HD"


def live_through_history(client):
    """Leaves every kind of record, live and dead, in extents that were used before."""
    client.set(b"flushed", b"old")
    assert client.command(b"flush_all") == b"OK"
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


def make_pool(sample, engine, end):
    with tempfile.TemporaryDirectory() as folder:
        pool = Path(folder, "cache.pool")
        with contextlib.closing(Server("-e", pool, "-m", 4, "--index", engine)) as server:
            live_through_history(server.start().connect())
            end(server)
        sample.write_bytes(lzma.compress(pool.read_bytes(), preset=9))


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
    make_dump(folder / "items.dump.xz")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    make_samples(Path(sys.argv[1]))
