"""Servers with a tier, and ways to fill them.

As in every other row, each server has one core for all of its threads, those that read and write
the tier included. That holds for stillcached, memcached and fio alike. The load generator spins on
another core.
"""

from __future__ import annotations

import contextlib
import dataclasses
import signal
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from measure import Bench
from servers import BenchError, Contender, Server, running

MIB = 1 << 20
KEY_BYTES = 20
VALUE_BYTES = 4096
POOL_MEGABYTES = 128
FILE_MEGABYTES = 2048
SLOW_LOAD_BYTES_PER_SECOND = 100 * MIB


@dataclass(frozen=True)
class Items:
    """The load generator's first `count` items. It checks each value that it gets."""

    count: int
    value_bytes: int = VALUE_BYTES

    @classmethod
    def filling(cls, megabytes: int, value_bytes: int = VALUE_BYTES) -> Items:
        return cls(megabytes * MIB // value_bytes, value_bytes)

    @property
    def flags(self) -> list[str]:
        return [f"--keys={self.count}", f"--key-bytes={KEY_BYTES}",
                f"--value-bytes={self.value_bytes}"]

    @property
    def load_flags(self) -> list[str]:
        return [*self.flags, "--load", "--operations=0"]


@dataclass(frozen=True)
class TierServer:
    server: Server
    file: Path

    @property
    def name(self) -> str:
        return self.server.contender.name

    @property
    def is_extstore(self) -> bool:
        return self.server.contender.pool_parent is None

    def stat(self, name: str, group: bytes = b"") -> int:
        return int(self.server.stats(group)[name])

    def tier_hits(self) -> int:
        stats = self.server.stats()
        return int(stats["get_extstore"]) - int(stats["miss_from_extstore"])

    def check_healthy(self) -> None:
        """A server whose tier has failed goes on without it, and its figures are not a tier's."""
        if self.is_extstore:
            return
        tier = self.server.stats(b"tier")
        for name in "failing_files", "read_errors", "write_errors", "timeouts":
            if tier[name] != "0":
                raise BenchError(f"{self.name} has {name} {tier[name]} in `stats tier`")


@dataclass(frozen=True)
class TierBench:
    """What the rows share. Without `extstore`, they leave out the comparison."""

    bench: Bench
    ours: Contender
    extstore: Contender | None
    directory: Path

    @property
    def contenders(self) -> list[Contender]:
        return [self.ours, self.extstore] if self.extstore else [self.ours]

    @property
    def pool_megabytes(self) -> int:
        return self.bench.megabytes(POOL_MEGABYTES)

    @property
    def file_megabytes(self) -> int:
        return 32 if self.bench.smoke else FILE_MEGABYTES

    @property
    def load_megabytes(self) -> int:
        """Several times what the pool holds, and half of the file."""
        return self.file_megabytes // 2

    @contextlib.contextmanager
    def running(self, contender: Contender, *flags: str, pool_megabytes: int | None = None,
                file_megabytes: int | None = None) -> Iterator[TierServer]:
        """An empty server with one worker. Its tier's file is gone afterwards."""
        with tempfile.TemporaryDirectory(prefix="stillcached-bench-",
                                         dir=self.directory) as directory:
            file = Path(directory) / "cache.tier"
            words = f"ext_path={file}:{file_megabytes or self.file_megabytes}m"
            if contender is self.extstore:
                words += ",ext_threads=8"
            contender = dataclasses.replace(contender,
                                            command=(*contender.command, "-o", words, *flags))
            with running(contender, pool_megabytes or self.pool_megabytes,
                         presized=False) as server:
                tiered = TierServer(server, file)
                yield tiered
                tiered.check_healthy()

    @contextlib.contextmanager
    def holding(self, contender: Contender, items: Items, *flags: str) -> Iterator[TierServer]:
        """A server that has been given `items`, and has kept nearly all."""
        if contender is self.extstore:
            # As shipped, it starts to write so late that it evicts a fifth of even a slow load.
            flags = (*flags, "-o", "ext_max_sleep=10000,slab_automove_freeratio=0.3")
        with self.running(contender, *flags) as tiered:
            if tiered.is_extstore:
                self._load_slowly(tiered, items)
            else:
                self.bench.generate(tiered.server, items.load_flags)
            if (held := tiered.stat("curr_items")) < items.count * 0.95:
                raise BenchError(f"{tiered.name} kept only {held} of {items.count} items")
            yield tiered

    def _load_slowly(self, tiered: TierServer, items: Items) -> None:
        """The generator knows no pace, so it is paused whenever it is ahead."""
        with self.bench.generating(tiered.server, items.load_flags) as generator:
            while generator.is_running():
                sets, start = tiered.stat("cmd_set"), time.monotonic()
                generator.process.send_signal(signal.SIGCONT)
                time.sleep(0.002)
                generator.process.send_signal(signal.SIGSTOP)
                sent_bytes = (tiered.stat("cmd_set") - sets) * items.value_bytes
                due = start + sent_bytes / SLOW_LOAD_BYTES_PER_SECOND
                time.sleep(max(0, due - time.monotonic()))
            generator.report()
        self.bench.let_rest(tiered.server)
