"""Puts a file into a known state in the page cache, without needing root."""

from __future__ import annotations

import os
import time
from pathlib import Path

from servers import Server

BLOCK_BYTES = 4 << 20


def sync(path: Path) -> None:
    with path.open("rb") as file:
        os.fsync(file.fileno())


def drop(path: Path) -> None:
    """Pages that a process has mapped stay."""
    with path.open("rb") as file:
        # Dirty pages would stay too.
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def read_from_disk(path: Path) -> float:
    """Drops the file's pages and reads it once in order. Returns the seconds of reading."""
    drop(path)
    block = bytearray(BLOCK_BYTES)
    start = time.perf_counter()
    with path.open("rb", buffering=0) as file:
        while file.readinto(block):
            pass
    return time.perf_counter() - start


def replace_by_block_copy(path: Path) -> None:
    """As `dd bs=4M` does, whose large writes leave large folios in the page cache."""
    copy = path.with_name("copy")
    with path.open("rb") as source, copy.open("wb") as target:
        while block := source.read(BLOCK_BYTES):
            target.write(block)
    # A write to a page that is dirty already is charged to nobody.
    sync(copy)
    copy.replace(path)


def restart_cold(server: Server) -> None:
    """A clean stop, and a start with none of the pool in memory. Returns once it has counted."""
    server.stop()
    drop(server.pool)
    server.start()
    server.wait_until_counted()
