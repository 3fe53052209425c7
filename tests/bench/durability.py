"""What durability costs. memcached has nothing to compare these rows with."""

from __future__ import annotations

import csv
import dataclasses
import subprocess

from measure import Bench
from redis_servers import running_redis
from servers import HOST, TIMEOUT_SECONDS, BenchError, Contender, running

KEYS = 4_000_000
ITEM_BYTES = 20 + 32


def _megabytes(bench: Bench) -> int:
    return 4 if bench.smoke else 1024


def rebuilt_items_per_second(bench: Bench, contender: Contender) -> list[float]:
    """On one core, from a log that is in memory and not yet mapped."""
    keys = bench.count(KEYS)
    rates = []
    with running(contender, _megabytes(bench), presized=False) as server:
        bench.generate(server, ["--load", "--operations=0", f"--keys={keys}"])
        for _ in range(bench.pairs):
            server.kill()
            server.replace_pool_by_a_copy()
            server.start()
            pool = server.stats(b"pool")
            if pool["last_start"] != "rebuilt":
                raise BenchError(f"{contender.name} did not rebuild its index")
            rates.append(keys / int(pool["last_start_us"]) * 1e6)
    return rates


def _redis_sets_per_second(port: int, sets: int, keys: int) -> float:
    result = subprocess.run(
        ["redis-benchmark", "-h", HOST, "-p", str(port), "-c", "64", "-t", "set", "-d", "32",
         "-r", str(keys), "-n", str(sets), "--csv"],
        capture_output=True, text=True, check=False, timeout=10 * TIMEOUT_SECONDS)
    if result.returncode != 0:
        raise BenchError(f"redis-benchmark failed: {result.stderr.strip()}")
    return float(next(csv.DictReader(result.stdout.splitlines()))["rps"])


def synced_sets_to_redis(bench: Bench, on_disk: Contender) -> list[float]:
    """Sets a second of wall-clock time, each synced before its reply, as ratios to Redis's."""
    contender = dataclasses.replace(on_disk, command=(*on_disk.command, "--durability", "always"))
    sets, keys = bench.count(64_000), bench.count(KEYS)
    ratios = []
    with (running(contender, _megabytes(bench), presized=False) as server,
          running_redis(contender.core, contender.pool_parent,
                        "--appendonly", "yes", "--appendfsync", "always") as redis):
        for pair in range(bench.pairs):
            report = bench.generate(server, ["--connections=64", "--set-share=1", f"--keys={keys}",
                                             f"--operations={sets}", f"--seed={pair}"])
            ratios.append(report["operations_per_second"]
                          / _redis_sets_per_second(redis.port, sets, keys))
    return ratios


def disk_bytes_per_stored_byte(bench: Bench, on_disk: Contender) -> list[float]:
    """Under overwrites, for longer than the kernel leaves a page of the index dirty."""
    keys = f"--keys={bench.count(KEYS)}"
    with running(on_disk, _megabytes(bench), presized=False) as server:
        bench.generate(server, ["--load", "--operations=0", keys])
        before = server.written_bytes()
        report = bench.generate(server, ["--pipeline=32", "--set-share=1", keys,
                                         f"--seconds={bench.seconds if bench.smoke else 40}"])
        return [(server.written_bytes() - before) / (report["sets"] * ITEM_BYTES)]
