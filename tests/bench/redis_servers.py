"""Redis, the peer of the rows for which memcached has no feature."""

from __future__ import annotations

import contextlib
import os
import socket
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from servers import HOST, MAX_REPLY_BYTES, TIMEOUT_SECONDS, BenchError, cpu_seconds_of, free_port


def encode(*words: bytes) -> bytes:
    return b"*%d\r\n" % len(words) + b"".join([b"$%d\r\n%b\r\n" % (len(word), word)
                                              for word in words])


@dataclass(frozen=True)
class Redis:
    port: int
    pid: int

    def cpu_seconds(self) -> float:
        return cpu_seconds_of(self.pid)

    def info(self) -> dict[str, str]:
        with (socket.create_connection((HOST, self.port), TIMEOUT_SECONDS) as connection,
              connection.makefile("rb") as stream):
            connection.sendall(encode(b"INFO"))
            header = stream.readline(MAX_REPLY_BYTES)
            if not header.startswith(b"$"):
                raise BenchError(f"Redis answered INFO with {header[:200]!r}")
            lines = stream.read(int(header[1:])).decode().splitlines()
        return {name: value for name, _, value in (line.partition(":") for line in lines)}

    def items(self) -> int:
        return int(self.info().get("db0", "keys=0").partition(",")[0].removeprefix("keys="))


@contextlib.contextmanager
def running_redis(core: int, parent: Path | None, *flags: str) -> Iterator[Redis]:
    """An empty server that answers. Its process and its files are gone afterwards."""
    port = free_port()
    with (tempfile.TemporaryDirectory(prefix="stillcached-bench-", dir=parent) as directory,
          subprocess.Popen(
              ["redis-server", "--bind", HOST, "--port", str(port), "--dir", directory,
               "--save", "", *flags], stdout=subprocess.PIPE, text=True,
              preexec_fn=lambda: os.sched_setaffinity(0, {core})) as process):
        try:
            assert process.stdout
            if not any("Ready to accept connections" in line for line in process.stdout):
                raise BenchError("redis-server did not start")
            yield Redis(port, process.pid)
        finally:
            process.kill()
