"""The memory that the server takes outside its pool."""

from __future__ import annotations

import dataclasses
import os
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from client import Client, connected
from measure import Bench
from servers import Contender, running
from tables import DiskFigure

KEY_BYTES = 20
MIB = 1 << 20
ALLOWED_BYTES_PER_ITEM = 16
ALLOWED_BYTES_PER_POOL_MIB = 512
# The server looks for buffers to give back twice a second.
REST_SECONDS = 2


def dram(bench: Bench, on_disk: Contender) -> Iterator[DiskFigure]:
    for value_bytes in 32, 1000, 30_000:
        yield _of_a_full_pool(bench, on_disk, value_bytes)
    yield from _of_a_huge_value(bench, on_disk)


def _of_a_full_pool(bench: Bench, on_disk: Contender, value_bytes: int) -> DiskFigure:
    megabytes = bench.megabytes(1024)
    keys = megabytes * MIB // (KEY_BYTES + value_bytes)
    sizes = [f"--keys={keys}", f"--key-bytes={KEY_BYTES}", f"--value-bytes={value_bytes}"]
    # Long replies or many connections would measure the connections' buffers.
    keys_per_get = min(100, (64 << 10) // value_bytes)
    with running(on_disk, megabytes, presized=False) as server:
        bench.let_rest(server)
        empty_bytes = server.anonymous_bytes()
        bench.generate(server, [*sizes, "--load", "--set-share=0", "--distribution=sequential",
                                "--connections=1",
                                f"--keys-per-get={keys_per_get}", f"--operations={keys}"])
        time.sleep(bench.duration(REST_SECONDS))
        added_bytes = server.anonymous_bytes() - empty_bytes
        items = int(server.stats()["curr_items"])
    allowed_bytes = ALLOWED_BYTES_PER_ITEM * items + ALLOWED_BYTES_PER_POOL_MIB * megabytes
    return DiskFigure(f"for each item of {value_bytes:,} bytes, and in all",
                      f"≤ {allowed_bytes / items:.1f} bytes, {allowed_bytes / MIB:.1f} MiB",
                      f"**{added_bytes / items:.1f} bytes**, {added_bytes / MIB:.1f} MiB")


def _of_a_huge_value(bench: Bench, on_disk: Contender) -> Iterator[DiskFigure]:
    megabytes = bench.megabytes(256)
    contender = dataclasses.replace(on_disk, command=(*on_disk.command, "-I", f"{megabytes // 2}m"))
    value = os.urandom(bench.count(100_000_000))

    def set_and_get(client: Client) -> None:
        client.set(b"huge", value)
        client.check_value(b"huge", value)

    with (running(contender, megabytes, presized=False) as server, connected(server) as client,
          ThreadPoolExecutor(max_workers=1) as executor):
        peak_bytes = server.anonymous_bytes()
        requests = executor.submit(set_and_get, client)
        while not requests.done():
            peak_bytes = max(peak_bytes, server.anonymous_bytes())
            time.sleep(0.001)
        requests.result()
        time.sleep(bench.duration(REST_SECONDS))
        rest_bytes = server.anonymous_bytes()
    yield DiskFigure("at rest after a 100 MB value", "", f"**{rest_bytes / MIB:.1f} MiB**")
    yield DiskFigure("the peak during its set and get", "", f"**{peak_bytes / MIB:.1f} MiB**")
