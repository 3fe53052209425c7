"""Runs one row against the servers."""

from __future__ import annotations

import contextlib
import json
import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from servers import HOST, TIMEOUT_SECONDS, BenchError, Contender, Server, running
from workloads import Density, Figure, Restart, Workload

PARTS_OF_A_RUN = 10


@dataclass(frozen=True)
class Run:
    """One run of one server."""

    keys_per_cpu_second: float
    keys_per_second: float
    p50_us: float
    p99_us: float
    p999_us: float
    miss_ratio: float
    missed_bytes_per_get: float

    def figure(self, figure: Figure) -> float:
        return {Figure.SPEED: self.keys_per_cpu_second,
                Figure.MEDIAN: self.p50_us,
                Figure.TAIL: self.p999_us,
                Figure.MISSES: self.miss_ratio,
                Figure.MISSED_BYTES: self.missed_bytes_per_get}[figure]


@dataclass(frozen=True)
class LoadGenerator:
    """A run of `stillcache bench` that has been started."""

    server: Server
    process: subprocess.Popen[str]

    def is_running(self) -> bool:
        return self.process.poll() is None

    def report(self) -> dict[str, float]:
        """Waits for its end."""
        name = self.server.contender.name
        output, errors = self.process.communicate()
        if self.process.returncode != 0:
            self.server.check_alive()
            raise BenchError(f"{name}: {errors.strip()}")
        report: dict[str, float] = json.loads(output)
        if report["refused_sets"] > 0:
            print(f"{name} refused {report['refused_sets']} of {report['sets']} sets; "
                  "they count as done", file=sys.stderr)
        return report


@dataclass(frozen=True)
class Bench:
    """How rows are run. `smoke` shrinks them until they show only that they still work."""

    generator: Path
    pairs: int
    seconds: float
    smoke: bool
    # Two processes of one program can differ by a tenth for as long as they live, and the machine's
    # speed drifts from second to second. So a comparison of two builds gives each pair new servers,
    # lets each of them go first in turn, and cuts a timed run into parts that alternate.
    compares_builds: bool = False

    def workload(self, row: Workload, contenders: list[Contender]) -> list[list[Run]]:
        """Each contender's runs. All servers are up together, and take turns."""
        sizes = [f"--connections={row.connections}", f"--keys={self.count(row.keys)}",
                 f"--key-bytes={row.key_bytes}", f"--value-bytes={row.value_bytes}"]
        flags = [*sizes, *row.flags.split()]
        warm_up_flags = [*sizes, *(row.warm_up_flags or row.flags).split()]
        parts = PARTS_OF_A_RUN if self.compares_builds and row.operations is None else 1
        if row.operations is None:
            length = f"--seconds={self.seconds / parts}"
            preparation = ["--load", f"--seconds={self.seconds / 4}"]
        else:
            length = f"--operations={self.count(row.operations)}"
            preparation = [f"--operations={self.count(row.warm_up_operations)}"]

        renews_servers = self.compares_builds or not (row.operations is None or row.keeps_servers)
        runs: list[list[Run]] = [[] for _ in contenders]
        with contextlib.ExitStack() as stack:
            servers: list[Server] = []
            for pair in range(self.pairs):
                step = -1 if self.compares_builds and pair % 2 == 1 else 1
                # Each run has a seed of its own, or it would ask for just what the last one left
                # in the cache. All servers get the same.
                if not servers or renews_servers:
                    stack.close()
                    servers = [stack.enter_context(contender.running_for(row, self._megabytes(row)))
                               for contender in contenders[::step]]
                    for server in servers:
                        self.generate(server, [*warm_up_flags, *preparation, f"--seed={2 * pair}"])
                for part in range(parts):
                    seed = f"--seed={2 * (pair * parts + part) + 1}"
                    for server, its_runs in zip(servers, runs[::step]):
                        # Periodic work, such as memcached's crawler, may have begun meanwhile.
                        for any_server in servers:
                            self.let_rest(any_server)
                        its_runs.append(self._run(server, [*flags, length, seed]))
        return runs

    def bytes_per_item(self, row: Density, contender: Contender) -> float:
        megabytes = self._megabytes(row)
        written = (megabytes << 20) * 3 // 2 // (row.key_bytes + row.value_bytes)
        # A table made for eight million items would count against a server that holds one million.
        with running(contender, megabytes, presized=False) as server:
            self.generate(server, ["--load", "--operations=0", f"--keys={written}",
                                   f"--key-bytes={row.key_bytes}",
                                   f"--value-bytes={row.value_bytes}"])
            held = int(server.stats()["curr_items"])
            if not 0 < held < written:
                raise BenchError(f"{contender.name} claims to hold {held} of {written} items")
            return server.memory_bytes() / held

    def restart_seconds(self, row: Restart, contender: Contender) -> list[float]:
        keys = self.count(row.keys)
        times = []
        with running(contender, self._megabytes(row), presized=False) as server:
            self.generate(server, ["--load", "--operations=0", f"--keys={keys}"])
            for restart in range(self.pairs):
                value = b"%08d" % restart
                server.ask(b"set probe 0 0 8\r\n%b\r\n" % value, b"STORED\r\n")
                server.kill()
                start = time.perf_counter()
                server.start()
                reply = server.ask(b"get probe\r\n", b"END\r\n")
                times.append(time.perf_counter() - start)
                if reply != b"VALUE probe 0 8\r\n%b\r\nEND\r\n" % value:
                    raise BenchError(f"{contender.name} lost its last write to kill -9")
            # A quick restart is worth nothing unless the items are still there.
            check = self.generate(server, ["--set-share=0", "--keys-per-get=100", f"--keys={keys}",
                                           "--distribution=sequential", f"--operations={keys}"])
            if check["misses"] > 0:
                raise BenchError(f"{contender.name} lost {check['misses']} of {keys} items")
        return times

    def _run(self, server: Server, flags: list[str]) -> Run:
        cpu_seconds_before = server.cpu_seconds()
        report = self.generate(server, flags)
        cpu_seconds = server.cpu_seconds() - cpu_seconds_before
        if report["operations"] == 0:
            raise BenchError(f"{server.contender.name} did nothing under {' '.join(flags)}")
        gets = max(1, report["hits"] + report["misses"])
        return Run(keys_per_cpu_second=report["operations"] / cpu_seconds,
                   keys_per_second=report["operations_per_second"],
                   p50_us=report["p50_us"], p99_us=report["p99_us"], p999_us=report["p999_us"],
                   miss_ratio=report["misses"] / gets,
                   missed_bytes_per_get=report["missed_bytes"] / gets)

    def generate(self, server: Server, flags: list[str], rests: bool = True) -> dict[str, float]:
        """Runs the load generator on this process's core, and then lets the server come to rest."""
        with self.generating(server, flags) as generator:
            report = generator.report()
        if rests:
            self.let_rest(server)
        return report

    @contextlib.contextmanager
    def generating(self, server: Server, flags: list[str]) -> Iterator[LoadGenerator]:
        """Starts the load generator on this process's core. It is gone afterwards."""
        with subprocess.Popen(
                [str(self.generator), f"--server={HOST}:{server.port}", "bench", "--json",
                 f"--timeout={TIMEOUT_SECONDS}", *server.contender.generator_flags, *flags],
                stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
            try:
                yield LoadGenerator(server, process)
            finally:
                process.kill()

    def let_rest(self, server: Server) -> None:
        server.wait_until_quiet(limit_seconds=0 if self.smoke else 5)

    def count(self, count: int) -> int:
        return -(-count // 1000) if self.smoke else count

    def duration(self, seconds: float) -> float:
        return self.seconds if self.smoke else seconds

    def megabytes(self, megabytes: int) -> int:
        return 4 if self.smoke else megabytes

    def _megabytes(self, row: Workload | Density | Restart) -> int:
        return self.megabytes(row.megabytes)
