"""Turns measurements into Markdown. The first contender is the peer that the others are held to."""

from __future__ import annotations

import os
import platform
from pathlib import Path
from statistics import median
from typing import NamedTuple

from measure import Run
from servers import Contender
from workloads import WORKLOADS, Density, Figure, Restart, Workload

Row = list[str]


class DiskFigure(NamedTuple):
    """A line of the table "On a disk", "With a tier" or "With replicas"."""

    what: str
    target: str
    figure: str


def median_and_range(figures: list[float], unit: str, decimals: int = 2) -> str:
    low, middle, high = (f"{pick:,.{decimals}f}"
                         for pick in (min(figures), median(figures), max(figures)))
    return f"**{middle}{unit}**" + (f" ({low}-{high})" if len(figures) > 1 else "")


def table(header: Row, rows: list[Row], hidden_column: str | None) -> str:
    header, *rows = [[cell for name, cell in zip(header, row) if name != hidden_column]
                     for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(header, *rows)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "".join("| " + " | ".join(map(str.ljust, line, widths)) + " |\n" for line in lines)


def machine() -> str:
    cpu_lines = Path("/proc/cpuinfo").read_text().splitlines()
    models = [line.partition(":")[2].strip() for line in cpu_lines if line.startswith("model name")]
    memory_gib = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return (f"{models[0] if models else platform.machine()}, {os.cpu_count()} cores, "
            f"{memory_gib:.0f} GiB, Linux {platform.release()}")


class Report:
    def __init__(self, contenders: list[Contender], shows_targets: bool) -> None:
        self._shows_targets = shows_targets
        self._names = [contender.name for contender in contenders]
        self._ratios: list[Row] = []
        self._details: list[Row] = []
        self._densities: list[Row] = []
        self._restarts: list[Row] = []
        self._costs: list[Row] = []
        self._disk_figures: list[Row] = []
        self._tier_figures: list[Row] = []
        self._replication_figures: list[Row] = []
        # For ratios.gnuplot: the speeds of the main rows, in the first column.
        self.chart_data = ""

    def add_workload(self, row: Workload, runs: list[list[Run]]) -> None:
        cells: Row = []
        for its_runs in runs[1:]:
            ratios = [ours.figure(row.figure) / theirs.figure(row.figure)
                      for ours, theirs in zip(its_runs, runs[0])]
            if not cells and row in WORKLOADS and row.figure is Figure.SPEED:
                self.chart_data += (f"{row.name} {median(ratios)} {min(ratios)} {max(ratios)} "
                                    f"{row.target.strip('≥ x')}\n")
            cells.append(f"**{median(ratios):.2f}x** ({min(ratios):.2f}-{max(ratios):.2f})")
        self._ratios.append([f"`{row.name}`", row.figure.value, row.target, *cells])

        for name, its_runs in zip(self._names, runs):
            self._details.append([
                f"`{row.name}`", name,
                f"{median(run.keys_per_cpu_second for run in its_runs):,.0f}",
                f"{median(run.keys_per_second for run in its_runs):,.0f}",
                f"{median(run.p50_us for run in its_runs):,.0f}",
                f"{median(run.p99_us for run in its_runs):,.0f}",
                f"{median(run.p999_us for run in its_runs):,.0f}",
                f"{median(run.miss_ratio for run in its_runs):.1%}"])

    def add_density(self, row: Density, bytes_per_item: list[float]) -> None:
        peer, *others = bytes_per_item
        self._densities.append([
            f"{row.key_bytes} + {row.value_bytes:,} bytes", row.target, f"{peer:,.0f} bytes each",
            *(f"**{peer / ours:.2f}x**, {ours:,.0f} bytes each" for ours in others)])

    def add_restart(self, row: Restart, seconds: list[list[float]]) -> None:
        """`seconds` leaves out the peer, which keeps nothing."""
        self._restarts.append([
            f"{row.keys:,} items", row.target,
            *(f"**{median(times) * 1e3:.0f} ms** ({min(times) * 1e3:.0f}-{max(times) * 1e3:.0f})"
              for times in seconds)])

    def add_cost(self, what: str, target: str, figures: list[float], unit: str) -> None:
        self._costs.append([what, target, median_and_range(figures, unit)])

    def add_disk_figure(self, name: str, line: DiskFigure) -> None:
        self._disk_figures.append([f"`{name}`: {line.what}", line.target, line.figure])

    def add_tier_figure(self, name: str, line: DiskFigure) -> None:
        self._tier_figures.append([f"`{name}`: {line.what}", line.target, line.figure])

    def add_replication_figure(self, name: str, line: DiskFigure) -> None:
        self._replication_figures.append([f"`{name}`: {line.what}", line.target, line.figure])

    def markdown(self) -> str:
        sections = [
            (["Workload", f"Ratio to {self._names[0]} of", "Target", *self._names[1:]],
             self._ratios),
            (["Workload", "Server", "Keys per CPU second", "Keys per second", "p50 µs", "p99 µs",
              "p99.9 µs", "Misses"], self._details),
            (["Items per byte", "Target", *self._names], self._densities),
            (["First hit after `kill -9`", "Target", *self._names[1:]], self._restarts),
            (["Durability", "Target", "stillcached"], self._costs),
            (["On a disk", "Target", "stillcached"], self._disk_figures),
            (["With a tier", "Target", "Measured"], self._tier_figures),
            (["With replicas", "Target", "Measured"], self._replication_figures),
        ]
        return "\n".join(table(header, rows, None if self._shows_targets else "Target")
                         for header, rows in sections if rows)
