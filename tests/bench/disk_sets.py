"""What writes cost on a disk: in bytes written, in bytes read and in latency."""

from __future__ import annotations

import contextlib
import dataclasses
import random
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import page_cache
from client import connected, paced
from measure import Bench
from servers import BenchError, Contender, Server, running
from tables import DiskFigure, median_and_range

KEY_BYTES = 20
PAGE_BYTES = 4096
WORKERS = 4

TRICKLE_KEYS = 100_000
TRICKLE_VALUE_BYTES = 240
# A server that is nearly idle splits the folios of its index after a minute.
TRICKLE_WARM_UP_SECONDS = 65
USUAL_WRITE_BACK_SECONDS = 30
METADATA_PAGES_PER_SYNC = 2


def trickle(bench: Bench, on_disk: Contender, sets_per_second: int,
            target: str) -> Iterator[DiskFigure]:
    """The kernel writes whole folios, and their size depends on how they came into memory."""
    pools: dict[str, Callable[[Path], object] | None] = {
        "a new pool": None,
        "a copy by `dd bs=4M`": page_cache.replace_by_block_copy,
        "a pool that a backup has read": page_cache.read_from_disk,
    }
    with contextlib.ExitStack() as stack:
        servers = []
        for prepare in pools.values():
            server = stack.enter_context(
                running(on_disk, bench.megabytes(1024), presized=False, threads=WORKERS))
            if prepare:
                server.stop()
                prepare(server.pool)
                server.start()
            server.wait_until_counted()
            servers.append(server)
        ratios = _written_per_stored_byte(bench, servers, sets_per_second)
    for name, ratio in zip(pools, ratios):
        yield DiskFigure(f"bytes written, to those stored, in {name}", target, f"**{ratio:.2f}x**")


def trickle_floor(sets_per_second: int) -> DiskFigure:
    """Each second's sync writes each worker's last page again, and the metadata."""
    stored = sets_per_second * (KEY_BYTES + TRICKLE_VALUE_BYTES)
    floor = (stored + (WORKERS + METADATA_PAGES_PER_SYNC) * PAGE_BYTES) / stored
    return DiskFigure("the floor of the log alone, with a sync each second", "", f"{floor:.2f}x")


def _written_per_stored_byte(bench: Bench, servers: list[Server],
                             sets_per_second: int) -> list[float]:
    """No time is measured, so the servers run side by side."""
    chance = random.Random(1)
    with contextlib.ExitStack() as stack:
        clients = [[stack.enter_context(connected(server)) for server in servers]
                   for _ in range(2 * WORKERS)]

        def store_for(seconds: float) -> int:
            stored_bytes = 0
            for number in paced(sets_per_second, bench.duration(seconds)):
                key = b"%0*d" % (KEY_BYTES, chance.randrange(TRICKLE_KEYS))
                for client in clients[number % len(clients)]:
                    client.set(key, chance.randbytes(TRICKLE_VALUE_BYTES))
                stored_bytes += KEY_BYTES + TRICKLE_VALUE_BYTES
            return stored_bytes

        store_for(TRICKLE_WARM_UP_SECONDS)
        # So that the index's pages are charged once, however this kernel is set to write back.
        for server in servers:
            page_cache.sync(server.pool)
        before = [server.written_bytes() for server in servers]
        stored_bytes = store_for(USUAL_WRITE_BACK_SECONDS)
    return [(server.written_bytes() - earlier) / stored_bytes
            for server, earlier in zip(servers, before)]


def _overfill(bench: Bench, server: Server, megabytes: int, value_bytes: int) -> int:
    """Writes a quarter more than the pool's size, and returns the number of keys."""
    keys = (megabytes << 20) * 5 // 4 // value_bytes
    bench.generate(server, ["--load", "--operations=0", f"--keys={keys}",
                            f"--value-bytes={value_bytes}"])
    if server.stats()["evictions"] == "0":
        raise BenchError(f"{server.contender.name} evicted nothing from a full pool")
    return keys


def cold_sets(bench: Bench, on_disk: Contender) -> Iterator[DiskFigure]:
    """Sets into free space whose old bytes are on the disk, and not in memory."""
    megabytes, value_bytes = bench.megabytes(256), 1000
    # Longer than the old keys, and so new.
    key_bytes = KEY_BYTES + 1
    keys = (megabytes << 20) // 4 // (key_bytes + value_bytes)
    with running(on_disk, megabytes, presized=False) as server:
        _overfill(bench, server, megabytes, value_bytes)
        server.ask(b"flush_all\r\n", b"OK\r\n")
        server.wait_for_pool("free what was flushed",
                             lambda pool: int(pool["log_bytes"]) < int(pool["pool_bytes"]) // 4)
        bench.let_rest(server)
        page_cache.restart_cold(server)
        before = server.read_bytes()
        bench.generate(server, ["--load", "--operations=0", f"--keys={keys}",
                                f"--key-bytes={key_bytes}", f"--value-bytes={value_bytes}"])
        ratio = (server.read_bytes() - before) / (keys * (key_bytes + value_bytes))
    yield DiskFigure("bytes read, to those stored", "0x", f"**{ratio:.3f}x**")


def sustained(bench: Bench, on_disk: Contender) -> Iterator[DiskFigure]:
    """Sets that all need space which the cleaner must first free."""
    megabytes, value_bytes = bench.megabytes(1024), 16 << 10
    with running(on_disk, megabytes, presized=False, threads=WORKERS) as server:
        keys = _overfill(bench, server, megabytes, value_bytes)
        # With so many keys, few sets overwrite an item.
        flags = ["--connections=32", "--set-share=1", f"--keys={keys * 16}",
                 f"--value-bytes={value_bytes}", f"--seconds={bench.duration(4)}"]
        reports = [bench.generate(server, [*flags, f"--seed={run + 1}"])
                   for run in range(bench.pairs)]
    yield DiskFigure("p99.9 of a set", "< 20 ms",
                     median_and_range([report["p999_us"] / 1e3 for report in reports], " ms", 1))
    yield DiskFigure("the slowest set of a run", "",
                     median_and_range([report["max_us"] / 1e3 for report in reports], " ms", 1))
    yield DiskFigure("sets a second", "", median_and_range(
        [report["operations_per_second"] for report in reports], "", 0))


def append(bench: Bench, on_disk: Contender, peer: Contender) -> Iterator[DiskFigure]:
    """Small appends to one large value."""
    if peer.pool_parent:
        peer = dataclasses.replace(peer, pool_parent=on_disk.pool_parent, environment={})
    chance = random.Random(1)
    value = chance.randbytes(bench.count(900_000))
    pieces = [chance.randbytes(20) for _ in range(bench.count(5000))]

    def run(server: Server) -> tuple[float, int]:
        """Returns the seconds that the appends took, and the bytes written for them."""
        with connected(server) as client:
            client.set(b"appended", value)
            before = server.written_bytes()
            start = time.perf_counter()
            for piece in pieces:
                client.append(b"appended", piece)
            seconds = time.perf_counter() - start
            client.check_value(b"appended", value + b"".join(pieces))
        bench.let_rest(server)
        return seconds, server.written_bytes() - before

    ratios, written_kib = [], []
    with (running(peer, bench.megabytes(1024), presized=False) as theirs,
          running(on_disk, bench.megabytes(1024), presized=False) as ours):
        for _ in range(bench.pairs):
            their_seconds, _ = run(theirs)
            our_seconds, written_bytes = run(ours)
            ratios.append(their_seconds / our_seconds)
            written_kib.append(written_bytes / 1024 / len(pieces))
    yield DiskFigure(f"appends a second, to {peer.name}", "≥ 1x", median_and_range(ratios, "x"))
    yield DiskFigure("written for each append", "< 64 KiB", median_and_range(written_kib, " KiB"))
