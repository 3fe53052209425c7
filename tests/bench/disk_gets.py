"""Gets of large values that are not in memory, and what they do to other clients."""

from __future__ import annotations

import multiprocessing
import os
import random
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median

import page_cache
from client import Client, connected
from measure import Bench
from servers import BenchError, Contender, Server, running
from tables import DiskFigure

VALUE_BYTES = 1_000_000
# The plain file has a place of this size for each read.
SLOT_BYTES = 1 << 20
HOT_KEY, HOT_VALUE = b"hot", b"a small value"


class _Values:
    """Values that differ in their first bytes."""

    def __init__(self) -> None:
        self._rest = random.Random(1).randbytes(VALUE_BYTES - 8)
        self._buffer = bytearray(VALUE_BYTES)

    def set(self, client: Client, number: int) -> None:
        client.set(*self._item(number))

    def get_seconds(self, client: Client, number: int) -> float:
        return client.check_value(*self._item(number), self._buffer)

    def _item(self, number: int) -> tuple[bytes, bytes]:
        return b"cold:%d" % number, b"%08d" % number + self._rest


def cold_get(bench: Bench, on_disk: Contender) -> Iterator[DiskFigure]:
    count = 4 if bench.smoke else 800
    values = _Values()
    with running(on_disk, 16 if bench.smoke else 1024, presized=False) as server:
        with connected(server) as client:
            for number in range(count):
                values.set(client, number)
        yield from _beside_preads(server, values, _shuffled(range(0, count, 8)))
        yield from _beside_hot_gets(bench, server, values, _shuffled(range(0, count, 2)))


def _shuffled(numbers: range) -> list[int]:
    return random.Random(1).sample(numbers, len(numbers))


def _restart_cold(server: Server) -> None:
    page_cache.restart_cold(server)
    # What the kernel has read ahead while the server was counting.
    page_cache.drop(server.pool)


def _beside_preads(server: Server, values: _Values, numbers: list[int]) -> Iterator[DiskFigure]:
    """`numbers` lie far apart, so that reading ahead of one value does not fetch another."""
    plain = server.pool.with_name("plain")
    with plain.open("wb") as file:
        for _ in range(len(numbers) + 1):
            file.write(os.urandom(SLOT_BYTES))
    _restart_cold(server)
    gets, preads = [], []
    buffer = bytearray(VALUE_BYTES)
    before = server.read_bytes()
    with connected(server) as client:
        # The kernel takes a read at offset 0 for the start of a sequence.
        for number, slot in zip(numbers, _shuffled(range(1, len(numbers) + 1))):
            preads.append(_cold_pread_seconds(plain, slot * SLOT_BYTES, buffer))
            gets.append(values.get_seconds(client, number))
    read_share = (server.read_bytes() - before) / (len(numbers) * VALUE_BYTES)
    yield DiskFigure("median latency, to that of a `pread`", "≤ 3x",
                     f"**{median(gets) / median(preads):.2f}x**, {median(gets) * 1e3:.2f} ms "
                     f"to {median(preads) * 1e3:.2f} ms")
    # Well under 1x, the values were in memory after all, and the figure above means nothing.
    yield DiskFigure("bytes read, to those served", "", f"{read_share:.2f}x")


def _cold_pread_seconds(path: Path, offset: int, buffer: bytearray) -> float:
    page_cache.drop(path)
    with path.open("rb", buffering=0) as file:
        start = time.perf_counter()
        os.preadv(file.fileno(), [buffer], offset)
        return time.perf_counter() - start


def _beside_hot_gets(bench: Bench, server: Server, values: _Values,
                     numbers: list[int]) -> Iterator[DiskFigure]:
    def get_cold_values(client: Client) -> None:
        try:
            for number in numbers:
                values.get_seconds(client, number)
        except (BenchError, OSError):
            # Only the server's parent can tell whether it has ended, so that one reports.
            sys.exit(1)

    _restart_cold(server)
    with connected(server) as client, connected(server) as cold_client:
        client.set(HOT_KEY, HOT_VALUE)
        deadline = time.monotonic() + bench.duration(1)
        idle_ms = hot_p99_ms(client, lambda: time.monotonic() < deadline)
        reader = multiprocessing.get_context("fork").Process(target=get_cold_values,
                                                             args=[cold_client])
        reader.start()
        try:
            busy_ms = hot_p99_ms(client, reader.is_alive)
        finally:
            reader.kill()
            reader.join()
    if reader.exitcode != 0:
        server.check_alive()
        raise BenchError(f"{server.contender.name} failed to serve a cold value")
    yield DiskFigure("p99 of another client's small gets", "as when idle",
                     f"**{busy_ms:.2f} ms**; {idle_ms:.2f} ms when idle")


def hot_p99_ms(client: Client, goes_on: Callable[[], bool]) -> float:
    latencies = [client.check_value(HOT_KEY, HOT_VALUE)]
    while goes_on():
        # Without a pause, the many quick gets between two stalls would hide those.
        time.sleep(0.0005)
        latencies.append(client.check_value(HOT_KEY, HOT_VALUE))
    return sorted(latencies)[len(latencies) * 99 // 100] * 1e3
