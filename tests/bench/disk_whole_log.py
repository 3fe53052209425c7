"""Work that may read the whole log of a large pool: counting, a sweep, and two kinds of start."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator

import page_cache
from client import Client, connected, paced
from disk_large_pool import LargePool
from measure import Bench
from servers import LONG_TIMEOUT_SECONDS, BenchError, Server
from tables import DiskFigure, median_and_range

# Few enough to stay in memory, so that only the counting slows their gets.
HOT_KEYS = 10_000
SLICE_SECONDS = 0.1
MAX_SLICES = 20
REQUESTS_BETWEEN_POLLS = 20


def count(bench: Bench, pool: LargePool) -> Iterator[DiskFigure]:
    server = pool.server
    # The kills come first, while the pool is still in memory from being filled.
    bench.generate(server, ["--load", "--operations=0", f"--keys={bench.count(HOT_KEYS)}"])
    _crash_and_start(pool)
    start = time.perf_counter()
    server.wait_until_counted()
    yield DiskFigure("counting after `kill -9`, when idle", "",
                     f"**{time.perf_counter() - start:.2f} s**")

    ratios = []
    for _ in range(bench.pairs):
        _crash_and_start(pool)
        during = _get_rates(bench, server, MAX_SLICES, while_counting=True)
        server.wait_until_counted()
        if during:
            after = _get_rates(bench, server, len(during), while_counting=False)
            ratios.append(sum(during) / max(1, sum(after)))
    yield DiskFigure("gets a second during that, to those after it", "≥ 0.8x",
                     median_and_range(ratios, "x") if ratios else "it ends too soon to tell")

    page_cache.restart_cold(server)
    read_bytes = server.read_bytes()
    yield DiskFigure("share of the log that is read after a clean stop", "< 10%",
                     f"**{read_bytes / int(server.stats(b'pool')['log_bytes']):.1%}**")


def _crash_and_start(pool: LargePool) -> None:
    """Returns once the server answers. A write first makes any totals that it has saved stale."""
    with connected(pool.server) as client:
        pool.set_new(client)
    pool.server.kill()
    pool.server.start()
    pool.server.wait_until_answering()


def _get_rates(bench: Bench, server: Server, slices: int, while_counting: bool) -> list[float]:
    """Keys a second in each of some short runs. One that outlasts the counting is left out."""
    rates = []
    for _ in range(1 if bench.smoke else slices):
        report = bench.generate(server, ["--set-share=0", "--keys-per-get=32",
                                         f"--keys={bench.count(HOT_KEYS)}",
                                         f"--seconds={bench.duration(SLICE_SECONDS)}"], rests=False)
        if report["misses"] > 0:
            raise BenchError(f"{server.contender.name} lost items to kill -9")
        if while_counting and server.stats(b"pool")["counts_exact"] == "1":
            break
        rates.append(report["operations_per_second"])
    return rates


def prefix_sweep(bench: Bench, pool: LargePool) -> Iterator[DiskFigure]:
    server = pool.server
    # Whichever rows ran before, the same part of the pool is then in memory.
    page_cache.restart_cold(server)
    with connected(server) as client:
        _slowest_request(bench, pool, client, bench.duration(1))
        before = _slowest_request(bench, pool, client, bench.duration(5))

        def has_swept() -> bool:
            return server.stats(b"pool")["prefix_rules"] == "0"

        start = time.perf_counter()
        pool.flush_prefix(client)
        flush_seconds = time.perf_counter() - start
        during = _slowest_request(bench, pool, client, LONG_TIMEOUT_SECONDS, has_swept)
        sweep_seconds = time.perf_counter() - start
        if not has_swept():
            raise BenchError(f"{server.contender.name} is still sweeping after "
                             f"{LONG_TIMEOUT_SECONDS} s")
    pool.check_newest(share=0.5)
    yield DiskFigure("the slowest request during the sweep", "as before it",
                     f"**{max(during, flush_seconds) * 1e3:.1f} ms**")
    yield DiskFigure("the slowest in 5 s before it", "", f"{before * 1e3:.1f} ms")
    yield DiskFigure("the sweep", "", f"{sweep_seconds:.2f} s")


def _slowest_request(bench: Bench, pool: LargePool, client: Client, seconds: float,
                     is_done: Callable[[], bool] = lambda: False) -> float:
    """Paced sets of new keys, each followed by a get. Returns seconds."""
    slowest = 0.0
    for number in paced(200 if bench.smoke else 2000, seconds):
        start = time.perf_counter()
        pool.set_new(client)
        after_set = time.perf_counter()
        pool.get_newest(client)
        after_get = time.perf_counter()
        # The poll is timed too, or a stall that it happened to meet would be missed.
        ends = number % REQUESTS_BETWEEN_POLLS == 0 and is_done()
        slowest = max(slowest, after_set - start, after_get - after_set,
                      time.perf_counter() - after_get)
        if ends:
            break
    return slowest


def change_index(pool: LargePool, cores: set[int]) -> Iterator[DiskFigure]:
    server = pool.server
    items_before, _ = _items_and_evictions(server)
    engine = "dash" if server.stats(b"index")["engine"] == "clevel" else "clevel"
    figure = _cold_start(server, cores, {"--index": engine})
    if server.stats(b"index")["engine"] != engine:
        raise BenchError(f"{server.contender.name} did not change its index to {engine}")
    # A larger index takes its room from the oldest items.
    items = sum(_items_and_evictions(server))
    if items != items_before:
        raise BenchError(f"{server.contender.name} has {items} items with {engine}, "
                         f"and had {items_before}")
    pool.check_newest(share=0.5)
    yield figure


def shrink(pool: LargePool, cores: set[int]) -> Iterator[DiskFigure]:
    server = pool.server
    figure = _cold_start(server, cores, {"-m": str(pool.megabytes // 10)})
    if not server.stats(b"pool")["last_start"].startswith("resized"):
        raise BenchError(f"{server.contender.name} did not resize its pool")
    # A quarter of the new size.
    pool.check_newest(share=0.025)
    yield figure


def _items_and_evictions(server: Server) -> tuple[int, int]:
    """Waits until the cleaner has done."""
    server.wait_until_counted()
    earlier = None
    while True:
        stats = server.stats()
        counts = int(stats["curr_items"]), int(stats["evictions"])
        if counts == earlier:
            return counts
        earlier = counts
        time.sleep(0.25)


def _cold_start(server: Server, cores: set[int], options: dict[str, str]) -> DiskFigure:
    """Stops the server, and times a start on all `cores` with other `options`."""
    server.stop()
    read_seconds = page_cache.read_from_disk(server.pool)
    page_cache.drop(server.pool)
    server.cores = cores
    server.options |= {"-t": str(len(cores)), **options}
    start = time.perf_counter()
    server.start()
    server.wait_until_answering()
    seconds = time.perf_counter() - start
    return DiskFigure("time to the first answer, to that of reading the file", "≤ 2x",
                      f"**{seconds / read_seconds:.2f}x**, {seconds:.2f} s to {read_seconds:.2f} s")
