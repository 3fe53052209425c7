"""Turns measurements into Markdown. The first contender is the peer that the others are held to."""

from __future__ import annotations

import math
import os
import platform
from pathlib import Path
from statistics import median
from typing import NamedTuple

from measure import Run
from references import NULL_SERVER, VALKEY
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


def ratios(ours: list[Run], theirs: list[Run], figure: Figure) -> list[float]:
    """One for each pair. A peer may have no misses at all."""
    pairs = [(one.figure(figure), other.figure(figure)) for one, other in zip(ours, theirs)]
    return [one / other if other else math.inf if one else 1 for one, other in pairs]


def table(header: Row, rows: list[Row], hidden_column: str | None) -> str:
    """Leaves out `hidden_column`, and any column that is empty."""
    columns = [column for column in zip(header, *rows)
               if column[0] != hidden_column and any(column[1:])]
    header, *rows = [list(line) for line in zip(*columns)]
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
        self._column_ratios: list[Row] = []
        self._details: list[Row] = []
        self._densities: list[Row] = []
        self._restarts: list[Row] = []
        self._costs: list[Row] = []
        self._disk_figures: list[Row] = []
        self._tier_figures: list[Row] = []
        self._replication_figures: list[Row] = []
        # For ratios.gnuplot: the speeds of the main rows, in the first column.
        self.chart_data = ""

    def add_workload(self, row: Workload, runs: dict[str, list[Run]]) -> None:
        """`runs` has every contender, and those of the null server and Valkey that ran the row."""
        peer, first, *others = (runs[name] for name in self._names)
        for figure in filter(None, (row.figure, row.second_figure)):
            def cell(ours: list[Run], theirs: list[Run] | None, unit: str = "x") -> str:
                return median_and_range(ratios(ours, theirs, figure), unit) if theirs else ""

            share = cell(first, runs.get(NULL_SERVER), unit="")
            self._ratios.append([
                f"`{row.name}`", figure.value, row.target if figure is row.figure else "",
                *(cell(ours, peer) for ours in (first, *others)),
                share, (share and row.null_target) or "", cell(first, runs.get(VALKEY))])
            if others:
                self._column_ratios.append([f"`{row.name}`", figure.value,
                                            *(cell(ours, first) for ours in others)])
        if row in WORKLOADS and row.figure is Figure.SPEED:
            self._add_to_chart(row, runs)

        for name, its_runs in runs.items():
            self._details.append([
                f"`{row.name}`", name,
                f"{median(run.keys_per_cpu_second for run in its_runs):,.0f}",
                f"{median(run.keys_per_second for run in its_runs):,.0f}",
                f"{median(run.p50_us for run in its_runs):,.0f}",
                f"{median(run.p99_us for run in its_runs):,.0f}",
                f"{median(run.p999_us for run in its_runs):,.0f}",
                f"{median(run.miss_ratio for run in its_runs):.1%}",
                f"{median(run.missed_bytes_per_get for run in its_runs):,.0f}"])

    def _add_to_chart(self, row: Workload, runs: dict[str, list[Run]]) -> None:
        def to_peer(name: str) -> list[float]:
            return ratios(runs.get(name, []), runs[self._names[0]], row.figure) or [math.nan]

        ours, ceiling = to_peer(self._names[1]), median(to_peer(NULL_SERVER))
        target = float((row.null_target or row.target).strip("≥ x"))
        figures = (median(ours), min(ours), max(ours),
                   target * ceiling if row.null_target else target, ceiling,
                   median(to_peer(VALKEY)))
        self.chart_data += f"{row.name} {' '.join(map(str, figures))}\n"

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
            (["Workload", f"Ratio to {self._names[0]} of", "Target", *self._names[1:],
              "Share of the null server", "Its target", "Ratio to Valkey"], self._ratios),
            (["Workload", f"Ratio to {self._names[1]} of", *self._names[2:]], self._column_ratios),
            (["Workload", "Server", "Keys per CPU second", "Keys per second", "p50 µs", "p99 µs",
              "p99.9 µs", "Misses", "Bytes missed a get"], self._details),
            (["Items per byte", "Target", *self._names], self._densities),
            (["First hit after `kill -9`", "Target", *self._names[1:]], self._restarts),
            (["Durability", "Target", "stillcached"], self._costs),
            (["On a disk", "Target", "stillcached"], self._disk_figures),
            (["With a tier", "Target", "Measured"], self._tier_figures),
            (["With replicas", "Target", "Measured"], self._replication_figures),
        ]
        return "\n".join(table(header, rows, None if self._shows_targets else "Target")
                         for header, rows in sections if rows)
