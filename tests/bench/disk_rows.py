"""Runs the chosen rows of the table "On a disk"."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterable

import disk_dram
import disk_gets
import disk_large_pool
import disk_sets
import disk_whole_log
from measure import Bench
from servers import Contender
from tables import DiskFigure, Report
from workloads import DISK_NAMES, LARGE_POOL_NAMES


def measure(bench: Bench, on_disk: Contender, peer: Contender, large_pool_megabytes: int,
            cores: set[int], is_chosen: Callable[[str], bool], report: Report) -> None:
    with contextlib.ExitStack() as stack:
        @functools.cache
        def large_pool() -> disk_large_pool.LargePool:
            return stack.enter_context(disk_large_pool.filled(on_disk, large_pool_megabytes))

        rows: dict[str, Callable[[], Iterable[DiskFigure]]] = {
            "trickle2000": lambda: disk_sets.trickle(bench, on_disk, 2000, target="≤ 2.5x"),
            "trickle200": lambda: [*disk_sets.trickle(bench, on_disk, 200, target="near the floor"),
                                   disk_sets.trickle_floor(200)],
            "cold_get": lambda: disk_gets.cold_get(bench, on_disk),
            "cold_sets": lambda: disk_sets.cold_sets(bench, on_disk),
            "sustained": lambda: disk_sets.sustained(bench, on_disk),
            "append": lambda: disk_sets.append(bench, on_disk, peer),
            "dram": lambda: disk_dram.dram(bench, on_disk),
            "count": lambda: disk_whole_log.count(bench, large_pool()),
            "prefix_sweep": lambda: disk_whole_log.prefix_sweep(bench, large_pool()),
            "change_index": lambda: disk_whole_log.change_index(large_pool(), cores),
            "shrink": lambda: disk_whole_log.shrink(large_pool(), cores),
        }
        for name in *DISK_NAMES, *LARGE_POOL_NAMES:
            if is_chosen(name):
                for figure in rows[name]():
                    report.add_disk_figure(name, figure)
