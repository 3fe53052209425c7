"""Gets of values in the tier, and what they do to gets from RAM."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median

import page_cache
from client import connected
from disk_gets import HOT_KEY, HOT_VALUE, hot_p99_ms
from measure import Bench
from servers import BenchError
from tables import DiskFigure, median_and_range
from tier_servers import MIB, VALUE_BYTES, Items, TierBench, TierServer

DEPTH = 32
# Values that have been promoted come from RAM.
LEAST_SHARE_FROM_TIER = 0.75
# extstore reads through the page cache, so a value that is read twice costs one read.
LEAST_SHARE_FROM_DISK = 0.5


def _oldest(items: Items) -> Items:
    """The part of a load that has left RAM."""
    return dataclasses.replace(items, count=items.count * 3 // 4)


@dataclass
class _ColdReader:
    """Times one server's cold gets."""

    bench: Bench
    tiered: TierServer
    items: Items
    connections: int
    # Hits a second from the tier, for each run.
    rates: list[float] = field(default_factory=list)
    gets: int = 0
    hits: int = 0
    read_bytes: int = 0
    seed: int = 0

    def run(self) -> None:
        """The page cache is dropped again each time that a quarter of the items have been read."""
        server = self.tiered.server
        gets = self.items.count // 4
        hits, seconds = 0, 0.0
        while seconds < self.bench.seconds:
            page_cache.drop(self.tiered.file)
            hits_before, bytes_before = self.tiered.tier_hits(), server.read_bytes()
            self.seed += 1
            report = self.bench.generate(server, [
                *self.items.flags, "--set-share=0", f"--connections={self.connections}",
                f"--operations={gets}", f"--seed={self.seed}"])
            hits += min(int(report["hits"]), self.tiered.tier_hits() - hits_before)
            seconds += report["seconds"]
            self.gets += gets
            self.read_bytes += server.read_bytes() - bytes_before
            if self.bench.smoke:
                break
        self.hits += hits
        self.rates.append(hits / seconds)

    def figure(self) -> DiskFigure:
        """Also checks that the hits were cold."""
        name = self.tiered.name
        if self.hits < (1 if self.bench.smoke else self.gets * LEAST_SHARE_FROM_TIER):
            raise BenchError(f"{name} served only {self.hits} of {self.gets} gets from its tier")
        read_share = self.read_bytes / (self.hits * self.items.value_bytes)
        # A smoke run may have its tier on tmpfs.
        if read_share < LEAST_SHARE_FROM_DISK and not self.bench.smoke:
            raise BenchError(f"{name} read only {read_share:.0%} of its cold hits from the disk")
        return DiskFigure(f"cold hits a second of {name}", "",
                          f"{median_and_range(self.rates, '', 0)}; {self.hits / self.gets:.0%} of "
                          f"the gets, reading {read_share:.2f}x their bytes")


def _cold_figures(readers: list[_ColdReader], target: str) -> Iterator[DiskFigure]:
    """extstore, if it ran, is the last."""
    details = [reader.figure() for reader in readers]
    if readers[-1].tiered.is_extstore:
        for reader in readers[:-1]:
            ratios = [ours / theirs for ours, theirs in zip(reader.rates, readers[-1].rates)]
            yield DiskFigure(f"{reader.tiered.name}, to extstore", target,
                             median_and_range(ratios, "x"))
    yield from details


def cold4k(tier: TierBench) -> Iterator[DiskFigure]:
    items = Items.filling(tier.load_megabytes)
    contenders = tier.contenders
    contenders.insert(1, dataclasses.replace(tier.ours, name=f"{tier.ours.name} without io_uring",
                                             command=(*tier.ours.command, "-o", "no_io_uring")))
    fio_rates = []
    with contextlib.ExitStack() as stack:
        readers = [_ColdReader(tier.bench, stack.enter_context(tier.holding(contender, items)),
                               _oldest(items), DEPTH) for contender in contenders]
        plain = stack.enter_context(_plain_file(tier.directory, tier.load_megabytes))
        for _ in range(tier.bench.pairs):
            for reader in readers:
                reader.run()
            fio_rates.append(_fio_reads_per_second(tier, plain))
    yield from _cold_figures(readers, "≥ 1.5x")
    yield DiskFigure(f"random reads a second of `fio`, at depth {DEPTH}", "",
                     median_and_range(fio_rates, "", 0))


def cold1500k(tier: TierBench) -> Iterator[DiskFigure]:
    # A smoke run's pool is too small for the real size.
    value_bytes, flags = (150_000, []) if tier.bench.smoke else (1_500_000, ["-I", "2m"])
    items = Items.filling(tier.load_megabytes, value_bytes)
    with contextlib.ExitStack() as stack:
        readers = [_ColdReader(tier.bench,
                               stack.enter_context(tier.holding(contender, items, *flags)),
                               _oldest(items), connections=16) for contender in tier.contenders]
        for _ in range(tier.bench.pairs):
            for reader in readers:
                reader.run()
    yield from _cold_figures(readers, "≥ 1.2x")


@contextlib.contextmanager
def _plain_file(directory: Path, megabytes: int) -> Iterator[Path]:
    """Written in full, since a read of a hole never reaches the disk."""
    block = random.Random(1).randbytes(MIB)
    with tempfile.TemporaryDirectory(prefix="stillcached-bench-", dir=directory) as own_directory:
        path = Path(own_directory) / "plain"
        with path.open("wb") as file:
            for _ in range(megabytes):
                file.write(block)
        page_cache.drop(path)
        yield path


def _fio_reads_per_second(tier: TierBench, path: Path) -> float:
    # A smoke run's directory may refuse O_DIRECT, and its container asynchronous I/O.
    engine = ["--ioengine=psync"] if tier.bench.smoke else ["--ioengine=libaio", "--direct=1"]
    result = subprocess.run(
        ["fio", "--readonly", "--output-format=json", "--name=cold", f"--filename={path.name}",
         "--rw=randread", f"--bs={VALUE_BYTES}", *engine, f"--iodepth={DEPTH}", "--randrepeat=0",
         "--time_based", f"--runtime={round(tier.bench.seconds * 1e3)}ms",
         f"--cpus_allowed={tier.ours.core}"],
        cwd=path.parent, capture_output=True, text=True, check=False)
    if result.returncode != 0:
        raise BenchError(f"fio failed: {result.stderr.strip()}")
    # Notes may come before the report.
    report = json.loads(result.stdout[result.stdout.index("{"):])
    return float(report["jobs"][0]["read"]["iops"])


def hot(tier: TierBench) -> Iterator[DiskFigure]:
    """With few connections a get can only wait for the disk; with many, for the core too."""
    bench = tier.bench
    items = Items.filling(tier.load_megabytes)
    for contender in tier.contenders:
        idle_ms = []
        busy_runs: dict[int, list[tuple[float, float]]] = {4: [], DEPTH: []}
        with tier.holding(contender, items) as tiered:
            for pair in range(bench.pairs):
                idle_ms.append(_idle_p99_ms(bench, tiered))
                for connections, runs in busy_runs.items():
                    runs.append(_busy_p99_ms(bench, tiered, [
                        *_oldest(items).flags, f"--connections={connections}",
                        f"--seed={connections * bench.pairs + pair}"]))
        for connections, runs in busy_runs.items():
            busy_ms, rates = zip(*runs)
            ratios = [busy / idle for busy, idle in zip(busy_ms, idle_ms)]
            yield DiskFigure(
                f"p99 of {tiered.name} beside {connections} cold connections, to idle",
                "" if tiered.is_extstore else "≤ 2x",
                f"{median_and_range(ratios, 'x')}, {median(busy_ms) * 1e3:,.0f} µs to "
                f"{median(idle_ms) * 1e3:,.0f} µs, at {median(rates):,.0f} cold hits a second")


def _give_way(pid: int) -> None:
    """The process shares the timing client's core, and must not delay it."""
    with contextlib.suppress(ProcessLookupError):
        os.sched_setscheduler(pid, os.SCHED_IDLE, os.sched_param(0))


def _idle_p99_ms(bench: Bench, tiered: TierServer) -> float:
    # In the generator's place, or only this figure would include waking the client's core.
    spinner = subprocess.Popen([sys.executable, "-S", "-c",
                                f"import os\nwhile os.getppid() == {os.getpid()}: pass"])
    try:
        _give_way(spinner.pid)
        with connected(tiered.server) as client:
            client.set(HOT_KEY, HOT_VALUE)
            hits_before = tiered.tier_hits()
            deadline = time.monotonic() + bench.seconds
            p99_ms = hot_p99_ms(client, lambda: time.monotonic() < deadline)
    finally:
        spinner.kill()
        spinner.wait()
    if tiered.tier_hits() != hits_before:
        raise BenchError(f"{tiered.name} served the hot value from its tier")
    return p99_ms


def _busy_p99_ms(bench: Bench, tiered: TierServer, flags: list[str]) -> tuple[float, float]:
    """Also returns the other connections' hits a second from the tier."""
    page_cache.drop(tiered.file)
    hits_before = tiered.tier_hits()
    flags = [*flags, "--set-share=0", f"--seconds={bench.seconds}"]
    with connected(tiered.server) as client, bench.generating(tiered.server, flags) as generator:
        _give_way(generator.process.pid)
        while generator.is_running() and tiered.tier_hits() == hits_before:
            time.sleep(0.002)
        p99_ms = hot_p99_ms(client, generator.is_running)
        report = generator.report()
    bench.let_rest(tiered.server)
    hits = tiered.tier_hits() - hits_before
    if hits < (1 if bench.smoke else report["operations"] * LEAST_SHARE_FROM_TIER):
        raise BenchError(f"{tiered.name} served only {hits} of {report['operations']} gets "
                         "from its tier")
    return p99_ms, hits / report["seconds"]
