"""Runs the chosen rows of the table "With a tier"."""

from __future__ import annotations

import itertools
import shutil
from collections.abc import Callable, Collection, Iterable
from pathlib import Path

import tier_gets
import tier_sets
from servers import BenchError
from tables import DiskFigure, Report
from tier_servers import FILE_MEGABYTES, POOL_MEGABYTES, TierBench
from workloads import TIER_NAMES


def check_room(directory: Path, names: Collection[str], large_tier_megabytes: int) -> None:
    # `tier_cold4k` has three servers and a file for fio.
    megabytes = 4 * FILE_MEGABYTES
    if "tier_restart" in names:
        megabytes = max(megabytes, tier_sets.restart_sizes(large_tier_megabytes, POOL_MEGABYTES)[1])
    # The disk should not run full.
    needed_gib = megabytes / 1024 + 2
    free_gib = shutil.disk_usage(directory).free / 2**30
    if free_gib < needed_gib:
        raise BenchError(f"the rows with a tier need {needed_gib:.1f} GiB and {directory} has "
                         f"{free_gib:.1f} GiB free; lower --large-tier-gib or choose another "
                         "--disk-directory")


def measure(tier: TierBench, large_tier_megabytes: int, is_chosen: Callable[[str], bool],
            report: Report) -> None:
    rows: dict[str, Callable[[], Iterable[DiskFigure]]] = {
        "tier_burst": lambda: tier_sets.burst(tier),
        "tier_cold4k": lambda: tier_gets.cold4k(tier),
        "tier_cold1500k": lambda: tier_gets.cold1500k(tier),
        "tier_hot": lambda: tier_gets.hot(tier),
        "tier_ram": lambda: tier_sets.ram(tier),
        "tier_writes": lambda: tier_sets.writes(tier),
        "tier_restart": lambda: itertools.chain(
            tier_sets.restart(tier, 4 if tier.bench.smoke else FILE_MEGABYTES),
            tier_sets.restart(tier, large_tier_megabytes)),
    }
    for name in TIER_NAMES:
        if is_chosen(name):
            for figure in rows[name]():
                report.add_tier_figure(name, figure)
