"""What is measured, and the target for each. docs/performance.md describes the rows."""

from __future__ import annotations

import enum
from dataclasses import dataclass


class Figure(enum.Enum):
    """What a workload's ratio compares."""

    SPEED = "keys per CPU second"
    MEDIAN = "median latency"
    TAIL = "p99.9"
    MISSES = "miss ratio"
    MISSED_BYTES = "bytes missed"


@dataclass(frozen=True)
class Workload:
    """Loaded servers stay up for all pairs and run for a time. With `operations`, each pair has
    new, empty servers, which run for that many keys, unless it `keeps_servers`."""

    name: str
    target: str
    # For `stillcache bench`, beyond those that follow from the fields below.
    flags: str
    figure: Figure = Figure.SPEED
    connections: int = 16
    megabytes: int = 1024
    keys: int = 4_000_000
    key_bytes: int = 20
    value_bytes: int = 32
    threads: int = 1
    operations: int | None = None
    warm_up_operations: int = 0
    # In place of `flags`, where the same keys can be asked for in a quicker way.
    warm_up_flags: str | None = None
    presized: bool = True
    # For a warm-up that is too long to repeat for each pair.
    keeps_servers: bool = False
    evicts: bool = False
    # The share of the null server's speed. With None the null server does not run.
    null_target: str | None = None
    # Its ratio gets a line of its own, without a target.
    second_figure: Figure | None = None


@dataclass(frozen=True)
class Density:
    """Items held per byte, once more was written than fits."""

    name: str
    target: str
    key_bytes: int
    value_bytes: int
    megabytes: int = 128


@dataclass(frozen=True)
class Restart:
    """The time from exec to the first hit, after kill -9."""

    name: str
    target: str
    keys: int
    megabytes: int = 2048


_MGET32 = "--keys-per-get 32 --set-share 0"
_FILL = "--pipeline 32 --set-share 1 --distribution sequential"
_SET_AFTER_MISS = "--set-share 0 --set-after-miss"
_LOOKASIDE = f"{_SET_AFTER_MISS} --distribution zipf --zipf-exponent 0.9"

# The kernel bounds the first five, so their targets are shares of the null server.
WORKLOADS = (
    Workload("single", "", "--set-share 0.1", connections=64, null_target="≥ 0.93"),
    Workload("mget32", "", _MGET32, null_target="≥ 0.75"),
    Workload("mget100", "", "--keys-per-get 100 --set-share 0", null_target="≥ 0.6"),
    Workload("pipe32", "", "--pipeline 32 --set-share 0.1", null_target="≥ 0.8"),
    Workload("write32", "", "--pipeline 32 --set-share 0.5", null_target="≥ 0.7"),
    Workload("fill", "≥ 4.5x", _FILL, operations=4_000_000, presized=False),
    Workload("churn", "≥ 4x", "--pipeline 32 --set-share 0.5", megabytes=128, keys=8_000_000,
             evicts=True),
    Workload("large", "≥ 1.2x", "--set-share 0.1", connections=64, keys=100_000, value_bytes=4096,
             null_target=""),
    Workload("grow", "≤ 0.5x", _FILL, Figure.TAIL, connections=4, operations=4_000_000,
             presized=False),
    Workload("lookaside", "≤ 0.85x", f"{_LOOKASIDE} --pipeline 32", Figure.MISSES, megabytes=64,
             keys=10_000_000, operations=2_000_000, warm_up_operations=3_000_000,
             warm_up_flags=f"{_LOOKASIDE} --keys-per-get 32", evicts=True),
    # Small values stay for long, so the misses settle only once most keys have been asked for.
    Workload("mixed_sizes", "≤ 0.9x",
             f"{_SET_AFTER_MISS} --distribution zipf --zipf-exponent 1 --least-value-bytes 10",
             Figure.MISSES, megabytes=128, keys=30_000, value_bytes=1_000_000, operations=30_000,
             warm_up_operations=400_000, keeps_servers=True, evicts=True,
             second_figure=Figure.MISSED_BYTES),
)

# That the gains are general: most differ from a row above in one way.
SHAPES = (
    Workload("lone", "≤ 1x", "--set-share 0.1", Figure.MEDIAN, connections=1, keys=100_000),
    Workload("crowd", "≥ 1x", "--set-share 0.1", connections=1000, keys=1_000_000),
    Workload("long_keys", "≥ 1x", _MGET32, keys=1_000_000, key_bytes=250),
    Workload("values64k", "≥ 1x", "--set-share 0.1", keys=5000, value_bytes=65_536),
    Workload("values1m", "≥ 1x", "--set-share 0.1", keys=300, value_bytes=1_000_000),
    Workload("ttl", "≥ 1x", "--pipeline 32 --set-share 0.5 --ttl 2", keys=1_000_000),
    Workload("skew", "≥ 1x", f"{_MGET32} --distribution zipf", keys=1_000_000),
    Workload("tenfold", "≥ 1x", _MGET32, megabytes=6144, keys=40_000_000),
    Workload("two_threads", "≥ 1x", _MGET32, keys=1_000_000, threads=2),
    Workload("shallow", "≥ 1x", "--pipeline 8 --set-share 0.1 --distribution zipf", keys=1_000_000,
             key_bytes=100, value_bytes=400, null_target=""),
    # Each run starts at the first key, so its length is a whole number of cycles.
    Workload("loop", "≤ 1x", f"{_SET_AFTER_MISS} --keys-per-get 32 --distribution sequential",
             Figure.MISSES, megabytes=64, keys=75_000, value_bytes=1000, operations=150_000,
             warm_up_operations=375_000, keeps_servers=True, evicts=True),
    Workload("moving", "≤ 1x",
             f"{_SET_AFTER_MISS} --keys-per-get 32 --distribution zipf --move-every 500000",
             Figure.MISSES, megabytes=64, keys=1_000_000, value_bytes=1000, operations=500_000,
             warm_up_operations=1_000_000, keeps_servers=True, evicts=True),
)

DENSITIES = (
    Density("memory52", "≥ 1.35x", key_bytes=20, value_bytes=32),
    Density("memory290", "≥ 1.1x", key_bytes=40, value_bytes=250),
    Density("memory1040", "≥ 1.05x", key_bytes=40, value_bytes=1000),
)

RESTARTS = (
    Restart("restart1m", "≤ 100 ms", keys=1_000_000),
    Restart("restart10m", "≤ 100 ms", keys=10_000_000),
)

DISK_NAMES = ("trickle2000", "trickle200", "cold_get", "cold_sets", "sustained", "append", "dram")
# These share one pool, and run in this order.
LARGE_POOL_NAMES = ("count", "prefix_sweep", "change_index", "shrink")
TIER_NAMES = ("tier_burst", "tier_cold4k", "tier_cold1500k", "tier_hot", "tier_ram", "tier_writes",
              "tier_restart")
# These share their servers.
STREAM_NAMES = ("replica_write32", "replica_pipe32", "replica_cpu")
REPLICATION_NAMES = (*STREAM_NAMES, "sync", "first_copy", "catch_up", "failover")

NAMES = ([row.name for row in (*WORKLOADS, *SHAPES)] + [row.name for row in DENSITIES]
         + [row.name for row in RESTARTS] + ["rebuild", "always", "disk_writes"]
         + [*DISK_NAMES, *LARGE_POOL_NAMES, *TIER_NAMES, *REPLICATION_NAMES])
