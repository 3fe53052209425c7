"""What a tier keeps, and what that costs in memory, in writes and at a restart."""

from __future__ import annotations

import math
import random
import time
from collections.abc import Iterator

import page_cache
from client import connected
from disk_dram import REST_SECONDS
from measure import Bench
from servers import BenchError
from tables import DiskFigure, median_and_range
from tier_servers import KEY_BYTES, MIB, VALUE_BYTES, Items, TierBench, TierServer

CHECKED_KEYS = 20_000


def burst(tier: TierBench) -> Iterator[DiskFigure]:
    """Each figure has a burst of its own, so that the kill comes right after the last reply."""
    items = Items.filling(tier.load_megabytes)
    for contender in tier.contenders:
        for kills in False, True:
            with tier.running(contender) as tiered:
                start = time.perf_counter()
                tier.bench.generate(tiered.server, items.load_flags, rests=False)
                rate = items.count * items.value_bytes / (time.perf_counter() - start)
                if kills:
                    tiered.server.kill()
                    tiered.server.start()
                    tiered.server.wait_until_answering()
                tier.bench.let_rest(tiered.server)
                kept = _count_kept(tier, tiered, items)
            # Rounded down, so that 100% means every item.
            percent = math.floor(kept * 1000 / items.count) / 10
            yield DiskFigure(f"kept by {tiered.name}" + (", after `kill -9`" if kills else ""),
                             "" if tiered.is_extstore else "100%",
                             f"**{percent:g}%**, written at {rate / 1e6:,.0f} MB/s")


def _count_kept(tier: TierBench, tiered: TierServer, items: Items) -> int:
    kept = int(tier.bench.generate(tiered.server, [
        *items.flags, "--set-share=0", "--distribution=sequential", "--keys-per-get=8",
        f"--operations={items.count}"])["hits"])
    from_ram = kept - tiered.tier_hits()
    # memcached can pass its -m by a few slabs.
    if from_ram * items.value_bytes > 1.25 * tier.pool_megabytes * MIB:
        raise BenchError(f"{tiered.name} served {from_ram} items from RAM, more than fit there")
    return kept


def _check_sample(bench: Bench, tiered: TierServer, items: Items, may_miss: bool = False) -> None:
    hits_before = tiered.tier_hits()
    report = bench.generate(tiered.server, [*items.flags, "--set-share=0", "--seed=0",
                                            f"--operations={200 if bench.smoke else CHECKED_KEYS}"])
    if report["misses"] > 0 and not may_miss:
        raise BenchError(f"{tiered.name} missed {report['misses']} of {report['operations']} gets")
    if tiered.tier_hits() == hits_before:
        raise BenchError(f"{tiered.name} served nothing from its tier")


def ram(tier: TierBench) -> Iterator[DiskFigure]:
    """Growth counts from a first, small load, after which the buffers of a fixed size exist."""
    with tier.running(tier.ours) as tiered:
        def load(items: Items) -> tuple[int, int]:
            """Returns the items in the tier, and the anonymous memory that is not the index's."""
            tier.bench.generate(tiered.server, items.load_flags)
            time.sleep(tier.bench.duration(REST_SECONDS))
            return (tiered.stat("items", b"tier"),
                    tiered.server.anonymous_bytes() - tiered.stat("bytes_outside_pool", b"index"))

        early_stubs, early_bytes = load(Items.filling(2 * tier.pool_megabytes))
        items = Items.filling(tier.file_megabytes * 3 // 4)
        stubs, anonymous_bytes = load(items)
        if early_stubs == 0 or stubs < items.count * 3 // 4:
            raise BenchError(f"{tiered.name} has only {stubs} of {items.count} items in its tier")
        stats = tiered.server.stats(b"tier")
        stub = int(stats["stub_bytes"]) / int(stats["items"]) - KEY_BYTES
        index = tiered.stat("bytes", b"index") / tiered.stat("curr_items")
        growth = max(0, anonymous_bytes - early_bytes) / (stubs - early_stubs)
        _check_sample(tier.bench, tiered, items)
    yield DiskFigure("for an item in the tier, besides its key", "≤ 60 bytes",
                     f"**{stub + index + growth:.1f} bytes**: stub {stub:.1f}, index {index:.1f}, "
                     f"anonymous {growth:.1f}")
    yield DiskFigure(f"anonymous memory in all, with {stubs:,} such items", "",
                     f"{anonymous_bytes / MIB:.1f} MiB")


def writes(tier: TierBench) -> Iterator[DiskFigure]:
    """Random sets of twice as many keys as fit, so that pages hold both live and dead values."""
    fitting = Items.filling(tier.file_megabytes).count
    items = Items(2 * fitting)
    with tier.running(tier.ours) as tiered:
        def store(sets: int, seed: int) -> list[int]:
            tier.bench.generate(tiered.server, [*items.flags, "--set-share=1", "--pipeline=8",
                                                f"--operations={sets}", f"--seed={seed}"])
            stats = tiered.server.stats(b"tier")
            return [int(stats["demoted_bytes"]), int(stats["written_bytes"]),
                    tiered.server.written_bytes(), tiered.stat("extstore_page_evictions")]

        before = store(fitting * 3 // 2, seed=1)
        sets = fitting * 3 // 4
        after = store(sets, seed=2)
        demoted, written, kernel_written, evictions = (b - a for a, b in zip(before, after))
        if before[-1] == 0 or evictions == 0:
            raise BenchError(f"{tiered.name} evicted nothing from a full tier")
        if demoted < sets * VALUE_BYTES // 2:
            raise BenchError(f"{tiered.name} demoted only {demoted} bytes of {sets} sets")
        _check_sample(tier.bench, tiered, items, may_miss=True)
    # The pool is on tmpfs, so all that the kernel counts went to the tier.
    yield DiskFigure("bytes written, to those demoted", "≤ 1.3x",
                     f"**{written / demoted:.2f}x**; {kernel_written / demoted:.2f}x by the "
                     "kernel's count")


def restart_sizes(held_megabytes: int, least_pool_megabytes: int) -> tuple[int, int]:
    """The megabytes of a pool with room for the stubs, and of a file that need not evict."""
    pool_megabytes = max(least_pool_megabytes, held_megabytes // 16)
    return pool_megabytes, held_megabytes * 9 // 8 + 4 * least_pool_megabytes + pool_megabytes


def restart(tier: TierBench, held_megabytes: int) -> Iterator[DiskFigure]:
    pool_megabytes, file_megabytes = restart_sizes(held_megabytes, tier.pool_megabytes)
    items = Items.filling(held_megabytes + pool_megabytes)
    chance = random.Random(1)
    # One for each restart, since a value that has been read may be promoted.
    probes = [(b"probe:%d" % number, chance.randbytes(VALUE_BYTES))
              for number in range(tier.bench.pairs)]
    times_ms = []
    with tier.running(tier.ours, pool_megabytes=pool_megabytes,
                      file_megabytes=file_megabytes) as tiered:
        server = tiered.server
        with connected(server) as client:
            client.set_many(probes)
        tier.bench.generate(server, items.load_flags, rests=False)
        tiered.check_healthy()
        if (live_bytes := tiered.stat("live_bytes", b"tier")) < held_megabytes * MIB * 0.95:
            raise BenchError(f"{tiered.name} has only {live_bytes // MIB} of {held_megabytes} MiB "
                             "in its tier")
        for key, value in probes:
            server.kill()
            page_cache.drop(tiered.file)
            start = time.perf_counter()
            server.start()
            with connected(server) as client:
                client.check_value(key, value)
                times_ms.append((time.perf_counter() - start) * 1e3)
            if tiered.tier_hits() != 1:
                raise BenchError(f"the first hit of {tiered.name} did not come from its tier")
        _check_sample(tier.bench, tiered, items)
    yield DiskFigure(f"first hit after `kill -9`, with {held_megabytes / 1024:.3g} GiB in the tier",
                     "< 100 ms", median_and_range(times_ms, " ms", 0))
