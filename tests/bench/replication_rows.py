"""Runs the chosen rows of the table "With replicas"."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterable

import replication_groups
import replication_stream
from replication_servers import ReplicationBench
from tables import DiskFigure, Report
from workloads import REPLICATION_NAMES, STREAM_NAMES


def measure(setup: ReplicationBench, is_chosen: Callable[[str], bool], report: Report) -> None:
    with contextlib.ExitStack() as stack:
        loaded = functools.cache(lambda: replication_stream.LoadedServers(setup, stack))
        rows: dict[str, Callable[[], Iterable[DiskFigure]]] = {
            "replica_write32": lambda: loaded().speed(set_share=0.5),
            "replica_pipe32": lambda: loaded().speed(set_share=0.1),
            "replica_cpu": lambda: loaded().replica_cpu(),
            "sync": lambda: replication_groups.sync(setup),
            "first_copy": lambda: replication_stream.first_copy(setup),
            "catch_up": lambda: replication_stream.catch_up(setup),
            "failover": lambda: replication_groups.failover(setup),
        }
        for name in REPLICATION_NAMES:
            if name not in STREAM_NAMES:
                stack.close()
            if is_chosen(name):
                for figure in rows[name]():
                    report.add_replication_figure(name, figure)
