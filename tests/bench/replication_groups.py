"""The rows of a group under etcd: synchronous writes, and the time without service."""

from __future__ import annotations

import contextlib
import itertools
import os
import random
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from redis_servers import Redis, encode
from replication_servers import (ReplicationBench, check_count, check_redis_replica, key_of, status,
                                 value_of, wait_until)
from scripted_load import Round, play
from servers import HOST, MAX_REPLY_BYTES, TIMEOUT_SECONDS, BenchError, Server
from tables import DiskFigure, median_and_range

# The group is that of `./dev cluster`, with the HAProxy configuration that is shipped.
sys.path.append(str(Path(__file__).resolve().parents[2] / "deploy/cluster"))
from layout import Cluster, Etcd  # noqa: E402
from programs import ClusterError, Ports  # noqa: E402

SYNC_CONNECTIONS = 64
PROBE_INTERVAL_SECONDS = 0.002


def _lease_options(setup: ReplicationBench) -> dict[str, str]:
    return {"--lease": "1s"} if setup.bench.smoke else {}


@contextlib.contextmanager
def _scratch(setup: ReplicationBench) -> Iterator[tuple[Path, contextlib.ExitStack]]:
    """A folder, and a stack that is closed before the folder is removed."""
    with (tempfile.TemporaryDirectory(prefix="stillcached-bench-",
                                      dir=setup.ours.pool_parent) as folder,
          contextlib.ExitStack() as stack):
        try:
            yield Path(folder), stack
        except ClusterError as error:
            raise BenchError(str(error)) from None


class SyncRun(NamedTuple):
    per_second: float
    per_cpu_second: float


def _run_sync(port: int, nodes: Sequence[Server | Redis], rounds: list[Round],
              seconds: float) -> SyncRun:
    before = sum(node.cpu_seconds() for node in nodes)
    played = play(port, itertools.cycle(rounds), SYNC_CONNECTIONS, seconds)
    cpu_seconds = sum(node.cpu_seconds() for node in nodes) - before
    return SyncRun(played.rounds / played.seconds, played.rounds / cpu_seconds)


def sync(setup: ReplicationBench) -> Iterator[DiskFigure]:
    """Primary and replica share a core, so that the generator has one to itself."""
    bench, core = setup.bench, setup.ours.core
    keys = [key_of(number)
            for number in random.Random(0).sample(range(setup.keys), bench.count(250_000))]
    our_rounds = [Round(b"set %b 0 0 32\r\n%b\r\n" % (key, value_of(key)), b"STORED\r\n")
                  for key in keys]
    redis_rounds = [Round(encode(b"SET", key, value_of(key)) + encode(b"WAIT", b"1", b"0"),
                          b"+OK\r\n:1\r\n") for key in keys]
    with _scratch(setup) as (folder, stack):
        etcd = Etcd(Ports(0, stack), folder)
        stack.callback(etcd.kill)
        etcd.start()
        wait_until(etcd.is_healthy, "etcd")
        nodes = [stack.enter_context(setup.unstarted("a node", core)) for _ in range(2)]
        for node in nodes:
            # With --min-in-sync, no set is acknowledged without the replica.
            node.options |= {"--etcd": etcd.url, "--group": "bench", "--replication": "sync",
                             "--advertise": f"{HOST}:{node.port}", "--min-in-sync": "2",
                             **_lease_options(setup)}
            node.start()
            node.check_identity()
        redis = stack.enter_context(setup.loaded_redis(keys=0))
        redis_replica = stack.enter_context(setup.redis_replica_of(redis, core))
        wait_until(lambda: any(lines["serves_as"] == "primary" and lines["in_sync_nodes"] == "2"
                               for lines in map(status, nodes)), "a primary and a replica in sync")
        primary = next(node for node in nodes if status(node)["role"] == "primary")

        play(primary.port, iter(our_rounds), SYNC_CONNECTIONS)
        play(redis.port, iter(redis_rounds), SYNC_CONNECTIONS)
        ours, theirs = [], []
        for _ in range(bench.pairs):
            ours.append(_run_sync(primary.port, nodes, our_rounds, bench.seconds))
            theirs.append(_run_sync(redis.port, [redis, redis_replica], redis_rounds,
                                    bench.seconds))
        for node in nodes:
            check_count(node, len(keys))
        check_redis_replica(redis, redis_replica)

    pairs = list(zip(ours, theirs))
    yield DiskFigure("sets a second, to Redis with `WAIT 1`", "≥ 1.5x", median_and_range(
        [own.per_second / peer.per_second for own, peer in pairs], "x"))
    yield DiskFigure("sets per CPU second of both nodes, to Redis", "", median_and_range(
        [own.per_cpu_second / peer.per_cpu_second for own, peer in pairs], "x"))
    for name, runs in ("stillcached", ours), ("Redis", theirs):
        rate = median_and_range([run.per_second for run in runs], "", 0)
        busy = median_and_range([100 * run.per_second / run.per_cpu_second for run in runs], "%", 0)
        yield DiskFigure(f"sets a second of {name}; its core's load", "", f"{rate}; {busy}")


class Counter:
    """A client of HAProxy that increments one item, and connects again after any failure."""

    def __init__(self, port: int, stack: contextlib.ExitStack) -> None:
        self._port = port
        self._connection: socket.socket | None = None
        stack.callback(self._disconnect)
        self.value = 0
        # From `stats replication` of the node that acknowledged the last increment.
        self.status: dict[str, str] = {}

    def create(self) -> bool:
        return self._ask(b"set counter 0 0 1\r\n0\r\n") == "STORED"

    def increment(self) -> bool:
        answer = self._ask(b"incr counter 1\r\n")
        if answer == "NOT_FOUND":
            raise BenchError("the group has lost an item that all its nodes had")
        if answer:
            self.value = int(answer)
        return bool(answer)

    def _ask(self, request: bytes) -> str | None:
        reply = b""
        with contextlib.suppress(ConnectionError):
            if not self._connection:
                self._connection = socket.create_connection((HOST, self._port), TIMEOUT_SECONDS)
            self._connection.sendall(request + b"stats replication\r\n")
            while not reply.endswith(b"END\r\n") and (
                    received := self._connection.recv(MAX_REPLY_BYTES)):
                reply += received
        if not reply.endswith(b"END\r\n") or reply.startswith(b"SERVER_ERROR"):
            self._disconnect()
            return None
        answer, *lines = reply.decode().splitlines()
        self.status = {words[1]: words[2] for words in map(str.split, lines) if len(words) > 2}
        return answer

    def _disconnect(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None


def _longest_gap_seconds(counter: Counter, is_lossless: bool) -> float:
    """Between two acknowledged increments, from now until a later term's primary answers."""
    term, longest = counter.status["term"], 0.0
    start = acknowledged_at = time.perf_counter()
    while counter.status["term"] == term:
        value = counter.value
        is_acknowledged = counter.increment()
        now = time.perf_counter()
        if is_acknowledged:
            if is_lossless and counter.value <= value:
                raise BenchError("a handover has lost an acknowledged write")
            longest, acknowledged_at = max(longest, now - acknowledged_at), now
        if now - start > TIMEOUT_SECONDS:
            raise BenchError(f"the group has no new primary after {TIMEOUT_SECONDS} s")
        time.sleep(PROBE_INTERVAL_SECONDS)
    return longest


def failover(setup: ReplicationBench) -> Iterator[DiskFigure]:
    bench = setup.bench
    program, *flags = setup.ours.command
    flags += itertools.chain(*_lease_options(setup).items())
    gaps: dict[str, list[float]] = {"`stillcache promote`": [], "SIGTERM": [], "`kill -9`": []}
    with _scratch(setup) as (folder, stack):
        # The programs inherit this.
        stack.callback(os.sched_setaffinity, 0, os.sched_getaffinity(0))
        os.sched_setaffinity(0, {setup.ours.core, setup.generator_core})
        cluster = Cluster(Path(program), flags, Ports(0, stack), folder, stack)
        counter = Counter(cluster.haproxy.port, stack)

        def is_whole() -> bool:
            for each in cluster.programs:
                if ending := each.how_it_ended():
                    raise BenchError(f"{each.name} {ending}{each.end_of_log()}")
            return cluster.haproxy.knows_the_roles()

        cluster.etcd.start()
        wait_until(cluster.etcd.is_healthy, "etcd")
        for each in *cluster.nodes, cluster.haproxy:
            each.start()
        wait_until(lambda: is_whole() and counter.create(), "the group to serve")
        for pair, (cause, its_gaps) in itertools.product(range(bench.pairs), gaps.items()):
            # The time of a kill within the lease decides how much of the lease is left.
            time.sleep(bench.duration(0.5 + pair / bench.pairs))
            wait_until(lambda: is_whole() and counter.increment()
                       and counter.status.get("in_sync_nodes") == "3", "three nodes in sync")
            primary = next(node for node in cluster.nodes if node.role() == "primary")
            if cause == "`stillcache promote`":
                successor = next(node for node in cluster.nodes if node is not primary)
                promotion = stack.enter_context(subprocess.Popen(
                    [bench.generator, f"--server={HOST}:{successor.port}", "promote"],
                    stdout=subprocess.DEVNULL))
                its_gaps.append(_longest_gap_seconds(counter, is_lossless=True))
                if promotion.wait() != 0:
                    raise BenchError("stillcache promote has failed")
            else:
                is_handover = cause == "SIGTERM"
                os.kill(primary.pid, signal.SIGTERM if is_handover else signal.SIGKILL)
                its_gaps.append(_longest_gap_seconds(counter, is_lossless=is_handover))
                wait_until(lambda: primary.how_it_ended() is not None, "the old primary to end")
                primary.start()
    for cause, its_gaps in gaps.items():
        yield DiskFigure(f"no service after {cause}", "< 10 s" if cause == "`kill -9`" else "< 1 s",
                         median_and_range(its_gaps, " s"))
