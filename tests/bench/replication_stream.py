"""What an asynchronous replica costs, and how soon it has its primary's items."""

from __future__ import annotations

import contextlib
import itertools
import os
import random
import time
from collections.abc import Iterator
from dataclasses import dataclass

from client import connected
from redis_servers import Redis, encode
from replication_servers import (ReplicationBench, check_count, check_redis_replica, key_of, status,
                                 value_of, wait_until_caught_up, wait_until_serving)
from scripted_load import Round, play
from servers import BenchError, Server
from tables import DiskFigure, median_and_range

PIPELINE = 32
CONNECTIONS = 16
GENERATOR_NICENESS = 10


@dataclass(frozen=True)
class Costs:
    """Of one run, until its servers have come to rest."""

    keys: float
    primary_cpu_seconds: float
    replica_cpu_seconds: float = 0
    greatest_lag_seconds: float = 0

    @property
    def speed(self) -> float:
        return self.keys / self.primary_cpu_seconds


class LoadedServers:
    """For each of the two programs: a server alone, and a primary with its replica."""

    def __init__(self, setup: ReplicationBench, stack: contextlib.ExitStack) -> None:
        self._bench = setup.bench
        self._keys = setup.keys
        self._alone = stack.enter_context(setup.loaded(setup.keys))
        self._primary = stack.enter_context(setup.loaded(setup.keys))
        self._replica = stack.enter_context(setup.replica_of(self._primary))
        self._redis_alone = stack.enter_context(setup.loaded_redis(setup.keys))
        self._redis_primary = stack.enter_context(setup.loaded_redis(setup.keys))
        self._redis_replica = stack.enter_context(
            setup.redis_replica_of(self._redis_primary, setup.generator_core))
        check_redis_replica(self._redis_primary, self._redis_replica)

    def speed(self, set_share: float) -> Iterator[DiskFigure]:
        rounds = self._redis_rounds(set_share)
        ours, theirs, lags = [], [], []
        for pair in range(self._bench.pairs):
            alone = self._run(self._alone, None, set_share, pair)
            replicated = self._run(self._primary, self._replica, set_share, pair)
            ours.append(replicated.speed / alone.speed)
            lags.append(replicated.greatest_lag_seconds * 1e3)
            alone = self._run_redis(self._redis_alone, None, rounds)
            replicated = self._run_redis(self._redis_primary, self._redis_replica, rounds)
            theirs.append(replicated.speed / alone.speed)
        yield DiskFigure("the primary's speed, to its speed alone", "≥ 0.8x",
                         median_and_range(ours, "x"))
        yield DiskFigure("the same for Redis", "", median_and_range(theirs, "x"))
        yield DiskFigure("the replica's greatest lag", "", median_and_range(lags, " ms", 0))

    def replica_cpu(self) -> Iterator[DiskFigure]:
        rounds = self._redis_rounds(set_share=1)
        ours, theirs = [], []
        for pair in range(self._bench.pairs):
            costs = self._run(self._primary, self._replica, 1, pair)
            ours.append(costs.replica_cpu_seconds / costs.primary_cpu_seconds)
            costs = self._run_redis(self._redis_primary, self._redis_replica, rounds)
            theirs.append(costs.replica_cpu_seconds / costs.primary_cpu_seconds)
        yield DiskFigure("the replica's CPU for a write, to the primary's", "≤ 1x",
                         median_and_range(ours, "x"))
        yield DiskFigure("the same for Redis", "", median_and_range(theirs, "x"))

    def _run(self, server: Server, replica: Server | None, set_share: float, seed: int) -> Costs:
        flags = [f"--connections={CONNECTIONS}", f"--pipeline={PIPELINE}", f"--keys={self._keys}",
                 f"--set-share={set_share}", f"--seconds={self._bench.seconds}", f"--seed={seed}"]
        servers = [server, replica] if replica else [server]
        before = [each.cpu_seconds() for each in servers]
        lag_seconds = 0.0
        with self._bench.generating(server, flags) as generator:
            # The generator spins, and must leave the replica as much of their core as it needs.
            if not self._bench.smoke:
                os.setpriority(os.PRIO_PROCESS, generator.process.pid, GENERATOR_NICENESS)
            while generator.is_running():
                lag_seconds = max(lag_seconds, float(status(server).get("peer:0:lag_seconds", 0)))
                time.sleep(self._bench.duration(0.1))
            report = generator.report()
        if report["misses"] > 0:
            raise BenchError(f"{server.contender.name} has lost items")
        if replica:
            wait_until_caught_up(server)
        for each in servers:
            self._bench.let_rest(each)
        spent = [each.cpu_seconds() - start for each, start in zip(servers, before)]
        if not replica:
            return Costs(report["operations"], spent[0])
        if status(replica)["walks"] != "1":
            raise BenchError("the replica did not keep up, and needed another walk")
        check_count(replica, self._keys)
        return Costs(report["operations"], spent[0], spent[1], lag_seconds)

    def _run_redis(self, server: Redis, replica: Redis | None, rounds: Iterator[Round]) -> Costs:
        servers = [server, replica] if replica else [server]
        before = [each.cpu_seconds() for each in servers]
        played = play(server.port, rounds, CONNECTIONS, self._bench.seconds)
        if replica:
            check_redis_replica(server, replica)
            if server.info()["sync_full"] != "1":
                raise BenchError("Redis's replica did not keep up, and needed another full sync")
        return Costs(played.rounds * PIPELINE,
                     *(each.cpu_seconds() - start for each, start in zip(servers, before)))

    def _redis_rounds(self, set_share: float) -> Iterator[Round]:
        """They repeat after a million keys, which no cache of the processor holds."""
        chance = random.Random(0)

        def request() -> Round:
            key = key_of(chance.randrange(self._keys))
            if chance.random() < set_share:
                return Round(encode(b"SET", key, value_of(key)), b"+OK\r\n")
            return Round(encode(b"GET", key), b"$32\r\n%b\r\n" % value_of(key))

        return itertools.cycle([Round(*map(b"".join, zip(*(request() for _ in range(PIPELINE)))))
                                for _ in range(self._bench.count(1_000_000) // PIPELINE)])


def first_copy(setup: ReplicationBench) -> Iterator[DiskFigure]:
    bench, keys = setup.bench, setup.keys
    ours, theirs = [], []
    with setup.loaded(keys) as primary, setup.loaded_redis(keys) as redis:
        for _ in range(bench.pairs):
            start = time.perf_counter()
            with setup.replica_of(primary) as replica:
                ours.append(time.perf_counter() - start)
                check_count(replica, keys)
                if bench.generate(replica, ["--set-share=0", "--keys-per-get=100", f"--keys={keys}",
                                            f"--operations={keys // 20}"])["misses"] > 0:
                    raise BenchError("the replica lacks items after its first copy")
            bench.let_rest(primary)
            start = time.perf_counter()
            with setup.redis_replica_of(redis, setup.generator_core) as redis_replica:
                theirs.append(time.perf_counter() - start)
                if redis_replica.items() != keys:
                    raise BenchError("Redis's replica lacks items after its full sync")
    yield DiskFigure("time, to that of Redis's full sync", "≤ 1x",
                     median_and_range([own / peer for own, peer in zip(ours, theirs)], "x"))
    yield DiskFigure(f"time for {keys:,} items", "", median_and_range(ours, " s"))
    yield DiskFigure("the same for Redis", "", median_and_range(theirs, " s"))


def catch_up(setup: ReplicationBench) -> Iterator[DiskFigure]:
    keys, value_bytes = setup.bench.count(500_000), 1000
    chance = random.Random(0)
    shares = []
    with setup.loaded(keys, value_bytes) as primary, setup.replica_of(primary) as replica:
        def link_bytes() -> int:
            lines = status(primary)
            return int(lines["bytes_sent"]) + int(lines["bytes_received"])

        for _ in range(setup.bench.pairs):
            replica.kill()
            changes = [(key_of(number), chance.randbytes(value_bytes))
                       for number in chance.sample(range(keys), keys // 100)]
            before = link_bytes()
            with connected(primary) as client:
                client.set_many(changes)
            replica.start()
            wait_until_serving(replica)
            shares.append(100 * (link_bytes() - before) / (keys * (len(key_of(0)) + value_bytes)))
            check_count(replica, keys)
            with connected(replica) as client:
                for key, value in changes:
                    client.check_value(key, value)
    yield DiskFigure("bytes on the link, to those of the data", "≤ 10%",
                     median_and_range(shares, "%"))
