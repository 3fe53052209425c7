"""Primaries and replicas, of stillcached and of Redis, and the items that they are given."""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from measure import Bench
from redis_servers import Redis, encode, running_redis
from scripted_load import Round, play
from servers import HOST, TIMEOUT_SECONDS, BenchError, Contender, Server

KEYS = 4_000_000
MEGABYTES = 1024
# Its quickest full sync: no delay, no file and no compression. It never drops a slow replica.
REDIS_FLAGS = ("--repl-diskless-sync", "yes", "--repl-diskless-sync-delay", "0",
               "--repl-diskless-load", "on-empty-db", "--rdbcompression", "no",
               "--client-output-buffer-limit", "replica 0 0 0")


def key_of(number: int) -> bytes:
    """As `stillcache bench` names it."""
    return b"bench:------%08x" % number


def value_of(key: bytes) -> bytes:
    return hashlib.blake2s(key).digest()


def wait_until(is_done: Callable[[], bool], goal: str) -> None:
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while not is_done():
        if time.monotonic() > deadline:
            raise BenchError(f"waited {TIMEOUT_SECONDS} s in vain for {goal}")
        time.sleep(0.01)


def status(server: Server) -> dict[str, str]:
    return server.stats(b"replication")


def wait_until_serving(replica: Server) -> None:
    wait_until(lambda: status(replica)["serves_as"] == "replica", "the replica to serve")


def wait_until_caught_up(primary: Server) -> None:
    def has_caught_up() -> bool:
        lines = status(primary)
        return (lines.get("peer:0:state"), lines.get("peer:0:lag_changes")) == ("in_sync", "0")

    wait_until(has_caught_up, "the replica to catch up")


def check_count(server: Server, expected: int) -> None:
    server.wait_until_counted()
    if (held := int(server.stats()["curr_items"])) != expected:
        raise BenchError(f"{server.contender.name} holds {held} items in place of {expected}")


def wait_until_redis_serves(replica: Redis) -> None:
    wait_until(lambda: replica.info()["master_link_status"] == "up", "Redis's replica to serve")


def check_redis_replica(primary: Redis, replica: Redis) -> None:
    offset = int(primary.info()["master_repl_offset"])
    wait_until(lambda: int(replica.info()["slave_repl_offset"]) >= offset,
               "Redis's replica to catch up")
    if replica.items() != primary.items():
        raise BenchError(f"Redis's replica holds {replica.items()} of {primary.items()} items")


@dataclass(frozen=True)
class ReplicationBench:
    """Primaries run on the contender's core. Every server is gone after its context."""

    bench: Bench
    ours: Contender
    generator_core: int

    @property
    def keys(self) -> int:
        return self.bench.count(KEYS)

    @contextlib.contextmanager
    def unstarted(self, name: str, core: int) -> Iterator[Server]:
        options = {"-m": str(self.bench.megabytes(MEGABYTES)), "-t": "1"}
        with tempfile.TemporaryDirectory(prefix="stillcached-bench-",
                                         dir=self.ours.pool_parent) as directory:
            server = Server(dataclasses.replace(self.ours, name=name, core=core), options,
                            Path(directory))
            try:
                yield server
            finally:
                server.kill()

    @contextlib.contextmanager
    def loaded(self, keys: int, value_bytes: int = 32) -> Iterator[Server]:
        with self.unstarted("the primary", self.ours.core) as server:
            server.start()
            server.check_identity()
            self.bench.generate(server, ["--load", "--operations=0", f"--keys={keys}",
                                         f"--value-bytes={value_bytes}"])
            yield server

    @contextlib.contextmanager
    def replica_of(self, primary: Server) -> Iterator[Server]:
        """Yields once it serves, on the generator's core."""
        with self.unstarted("the replica", self.generator_core) as replica:
            replica.options["--replica-of"] = f"{HOST}:{primary.port}"
            replica.start()
            wait_until_serving(replica)
            yield replica

    @contextlib.contextmanager
    def loaded_redis(self, keys: int) -> Iterator[Redis]:
        def batch(first: int) -> Round:
            names = map(key_of, range(first, min(first + 250, keys)))
            return Round(encode(b"MSET", *[word for key in names for word in (key, value_of(key))]),
                         b"+OK\r\n")

        with running_redis(self.ours.core, self.ours.pool_parent, *REDIS_FLAGS) as redis:
            play(redis.port, map(batch, range(0, keys, 250)), connections=4)
            yield redis

    @contextlib.contextmanager
    def redis_replica_of(self, primary: Redis, core: int) -> Iterator[Redis]:
        """Yields once it serves."""
        with running_redis(core, self.ours.pool_parent, *REDIS_FLAGS,
                           "--replicaof", HOST, str(primary.port)) as replica:
            wait_until_redis_serves(replica)
            yield replica
