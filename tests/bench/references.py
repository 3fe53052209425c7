"""The null server and Valkey, which take their turns beside memcached and stillcached."""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from redis_servers import Redis
from servers import HOST, BenchError, Contender, Server, started
from workloads import Workload

NULL_SERVER = "the null server"
VALKEY = "Valkey"


class ValkeyServer(Server):
    def check_identity(self) -> None:
        with self.connect():
            pid = Redis(self.port, self.pid).info().get("process_id")
        if pid != str(self.pid):
            raise BenchError(f"another server took port {self.port}; try again")


@dataclass(frozen=True)
class NullServer(Contender):
    def runs(self, row: Workload) -> bool:
        return row.null_target is not None

    @contextlib.contextmanager
    def running_for(self, row: Workload, megabytes: int) -> Iterator[Server]:
        with tempfile.TemporaryDirectory(prefix="stillcached-bench-") as directory:
            server = Server(self, {}, Path(directory))
            server.command = [*self.command, str(server.port), str(row.value_bytes)]
            with started(server):
                yield server


@dataclass(frozen=True)
class Valkey(Contender):
    def runs(self, row: Workload) -> bool:
        # Its I/O threads spin, so on one core they would say nothing about it.
        return row.threads == 1

    @contextlib.contextmanager
    def running_for(self, row: Workload, megabytes: int) -> Iterator[Server]:
        with tempfile.TemporaryDirectory(prefix="stillcached-bench-") as directory:
            options = {"--dir": directory, "--save": "", "--appendonly": "no"}
            if row.evicts:
                options |= {"--maxmemory": f"{megabytes}mb", "--maxmemory-policy": "allkeys-lru"}
            server = ValkeyServer(self, options, Path(directory))
            server.command = [*self.command, "--bind", HOST, "--port", str(server.port)]
            with started(server):
                yield server
