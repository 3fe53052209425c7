"""Starts, measures and stops the servers under test, always on loopback and by their pid."""

from __future__ import annotations

import contextlib
import os
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from workloads import Workload

HOST = "127.0.0.1"
TIMEOUT_SECONDS = 60
# For work that may read or write all of a large pool.
LONG_TIMEOUT_SECONDS = 15 * 60
MAX_REPLY_BYTES = 1 << 16


class BenchError(Exception):
    """Ends the run with one line."""


@dataclass(frozen=True)
class Contender:
    """One way to run one server: a column of the results."""

    name: str
    command: tuple[str, ...]
    core: int
    # Added unless the measurement wants the hash table to start at its default size.
    presize_options: dict[str, str] = field(default_factory=dict)
    generator_flags: tuple[str, ...] = ()
    pool_parent: Path | None = None
    environment: dict[str, str] = field(default_factory=dict)

    def runs(self, row: Workload) -> bool:
        return True

    def running_for(self, row: Workload,
                    megabytes: int) -> contextlib.AbstractContextManager[Server]:
        return running(self, megabytes, row.presized, row.threads)


class Server:
    """A contender's process, which can be killed and started again on the same pool and port."""

    def __init__(self, contender: Contender, options: dict[str, str], directory: Path) -> None:
        self.contender = contender
        # A change to these two, or to `command`, takes effect at the next start.
        self.options = options
        self.cores = {contender.core}
        self.port = free_port()
        self._pool = directory / "cache.pool" if contender.pool_parent else None
        self._log = directory / "server.log"
        self._process: subprocess.Popen[bytes] | None = None
        self.command = [*contender.command, "-l", HOST, "-p", str(self.port)]
        if self._pool:
            self.command += ["-e", str(self._pool)]
        if os.geteuid() == 0:
            self.command += ["-u", "root"]

    @property
    def pid(self) -> int:
        assert self._process
        return self._process.pid

    @property
    def pool(self) -> Path:
        assert self._pool
        return self._pool

    def start(self) -> None:
        """Returns once the program is executing, which is before it listens."""
        inherited = {name: value for name, value in os.environ.items()
                     if name != "PMEM_IS_PMEM_FORCE"}
        command = [*self.command, *(word for option in self.options.items() for word in option)]
        with self._log.open("wb") as log:
            self._process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log,
                env=inherited | self.contender.environment,
                # Before exec, so that every thread inherits it.
                preexec_fn=lambda: os.sched_setaffinity(0, self.cores))

    def stop(self) -> None:
        """A clean stop."""
        self.check_alive()
        assert self._process
        self._process.terminate()
        try:
            if self._process.wait(LONG_TIMEOUT_SECONDS) != 0:
                self.check_alive()
        except subprocess.TimeoutExpired:
            raise BenchError(f"{self.contender.name} has not stopped after "
                             f"{LONG_TIMEOUT_SECONDS} s") from None

    def kill(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()

    def check_alive(self) -> None:
        assert self._process
        if self._process.poll() is not None:
            last_lines = self._log.read_text(errors="replace").splitlines()[-3:]
            raise BenchError(f"{self.contender.name} ended with status "
                             f"{self._process.returncode}: {last_lines}")

    def check_identity(self) -> None:
        """The port was only free a moment ago, and nobody else's server may get the load."""
        if self.stats().get("pid") != str(self.pid):
            raise BenchError(f"another server took port {self.port}; try again")

    def ask(self, request: bytes, last_line: bytes,
            timeout_seconds: float = TIMEOUT_SECONDS) -> bytes:
        """Waits until the server listens, and returns its reply up to `last_line`."""
        reply = b""
        with self.connect(timeout_seconds) as connection, connection.makefile("rb") as stream:
            connection.sendall(request)
            while not reply.endswith(last_line):
                line = stream.readline(MAX_REPLY_BYTES)
                reply += line
                if not line or b"ERROR" in line or len(reply) > MAX_REPLY_BYTES:
                    self.check_alive()
                    raise BenchError(f"{self.contender.name} answered {request!r} "
                                     f"with {reply[-200:]!r}")
        return reply

    def stats(self, group: bytes = b"") -> dict[str, str]:
        reply = self.ask(b"stats %b\r\n" % group, b"END\r\n")
        lines = reply.decode(errors="replace").splitlines()
        return {words[1]: words[2] for words in map(str.split, lines) if len(words) > 2}

    def wait_until_answering(self) -> None:
        self.ask(b"get absent\r\n", b"END\r\n", LONG_TIMEOUT_SECONDS)

    def wait_until_counted(self) -> None:
        self.wait_until_answering()
        self.wait_for_pool("count its items", lambda pool: pool["counts_exact"] == "1")

    def wait_for_pool(self, task: str, is_done: Callable[[dict[str, str]], bool]) -> None:
        """Asks for `stats pool` until that shows the task done."""
        deadline = time.monotonic() + LONG_TIMEOUT_SECONDS
        while not is_done(self.stats(b"pool")):
            if time.monotonic() > deadline:
                raise BenchError(f"{self.contender.name} did not {task} "
                                 f"in {LONG_TIMEOUT_SECONDS} s")
            time.sleep(0.01)

    def cpu_seconds(self) -> float:
        """User plus system time of all threads, by the scheduler's own nanosecond count."""
        self.check_alive()
        return cpu_seconds_of(self.pid)

    def wait_until_quiet(self, limit_seconds: float) -> None:
        """Lets background work end, so that it counts for this server and disturbs no other."""
        interval_seconds = 0.02
        deadline = time.monotonic() + limit_seconds
        while time.monotonic() < deadline:
            before = self.cpu_seconds()
            time.sleep(interval_seconds)
            if self.cpu_seconds() - before < interval_seconds / 20:
                return

    def replace_pool_by_a_copy(self) -> None:
        """Requires that the server is down. Its next start then rebuilds the index."""
        assert self._pool
        shutil.copy(self._pool, self._pool.with_name("copy"))
        self._pool.with_name("copy").replace(self._pool)

    def written_bytes(self) -> int:
        """What the kernel has had to write to disks for this process, or will."""
        return self._proc_number("io", "write_bytes")

    def read_bytes(self) -> int:
        """What the kernel has read from disks for this process, reading ahead included."""
        return self._proc_number("io", "read_bytes")

    def anonymous_bytes(self) -> int:
        return self._proc_number("status", "RssAnon") * 1024

    def memory_bytes(self) -> int:
        """The pool file plus the anonymous resident memory."""
        return self.anonymous_bytes() + (self._pool.stat().st_size if self._pool else 0)

    def _proc_number(self, file: str, name: str) -> int:
        self.check_alive()
        text = Path(f"/proc/{self.pid}/{file}").read_text()
        return int(text.partition(f"\n{name}:")[2].split()[0])

    @contextlib.contextmanager
    def connect(self, timeout_seconds: float = TIMEOUT_SECONDS) -> Iterator[socket.socket]:
        start = time.monotonic()
        while (waited_seconds := time.monotonic() - start) < timeout_seconds:
            self.check_alive()
            with socket.socket() as connection:
                connection.settimeout(timeout_seconds)
                # With nobody listening, TCP can connect a socket to itself.
                if (connection.connect_ex((HOST, self.port)) == 0
                        and connection.getsockname()[1] != self.port):
                    yield connection
                    return
            # A long start may need this core too.
            time.sleep(0.0002 if waited_seconds < 1 else 0.005)
        raise BenchError(f"{self.contender.name} does not listen after {timeout_seconds} s")


@contextlib.contextmanager
def running(contender: Contender, megabytes: int, presized: bool,
            threads: int = 1) -> Iterator[Server]:
    """An empty server that answers. Its process and its pool are gone afterwards."""
    options = {"-m": str(megabytes), "-t": str(threads),
               **(contender.presize_options if presized else {})}
    with tempfile.TemporaryDirectory(prefix="stillcached-bench-",
                                     dir=contender.pool_parent) as directory:
        with started(Server(contender, options, Path(directory))) as server:
            yield server


@contextlib.contextmanager
def started(server: Server) -> Iterator[Server]:
    try:
        server.start()
        server.check_identity()
        yield server
    finally:
        server.kill()


def cpu_seconds_of(pid: int) -> float:
    # What clock_getcpuclockid(3) returns. /proc/PID/stat has only hundredths of a second.
    return time.clock_gettime(~pid << 3 | 2)


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return int(probe.getsockname()[1])
