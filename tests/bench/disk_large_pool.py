"""A large, full pool that several rows share, and what it should hold."""

from __future__ import annotations

import contextlib
import random
import shutil
from collections.abc import Iterator
from pathlib import Path

import page_cache
from client import Client, connected
from servers import BenchError, Contender, Server, running

KEY_BYTES = 20
VALUE_BYTES = 4000
# Every tenth key has the first prefix, so a flush of it leaves garbage in every segment.
FLUSHED_PREFIX, KEPT_PREFIX = b"flushed:", b"kept:"
KEYS_PER_FLUSHED_KEY = 10
SETS_PER_BATCH = 64
CHECKED_KEYS = 1000
GIB = 1 << 30


def check_room(directory: Path, megabytes: int) -> None:
    """A shrink makes a second file, and the disk should not run full."""
    needed_bytes = (megabytes << 20) * 5 // 4 + 2 * GIB
    free_bytes = shutil.disk_usage(directory).free
    if free_bytes < needed_bytes:
        raise BenchError(f"the large pool needs {needed_bytes / GIB:.1f} GiB and {directory} has "
                         f"{free_bytes / GIB:.1f} GiB free; lower --large-pool-gib or choose "
                         "another --disk-directory")


class LargePool:
    """Items are numbered in the order of their sets. Between rows, the server is up."""

    def __init__(self, server: Server, megabytes: int) -> None:
        self.server = server
        self.megabytes = megabytes
        # A little more than fits.
        self._items_to_fill = (megabytes << 20) // (KEY_BYTES + VALUE_BYTES)
        self._items_set = 0
        self._items_before_flush = 0
        self._filler = random.Random(1).randbytes(VALUE_BYTES - KEY_BYTES)

    def fill(self) -> None:
        with connected(self.server) as client:
            while self._items_set < self._items_to_fill:
                self.set_new(client, SETS_PER_BATCH)
        page_cache.sync(self.server.pool)

    def set_new(self, client: Client, count: int = 1) -> None:
        client.set_many([self._item(self._items_set + offset) for offset in range(count)])
        self._items_set += count

    def get_newest(self, client: Client) -> None:
        self._check(client, self._items_set - 1)

    def flush_prefix(self, client: Client) -> None:
        client.command(b"flush_prefix " + FLUSHED_PREFIX)
        self._items_before_flush = self._items_set

    def check_newest(self, share: float) -> None:
        """Checks a sample of the items that were set last and fill `share` of the pool."""
        numbers = range(self._items_set - int(self._items_to_fill * share), self._items_set)
        with connected(self.server) as client:
            for number in random.Random(1).sample(numbers, min(len(numbers), CHECKED_KEYS)):
                self._check(client, number)

    def _check(self, client: Client, number: int) -> None:
        key, value = self._item(number)
        if number >= self._items_before_flush or not key.startswith(FLUSHED_PREFIX):
            client.check_value(key, value)
        elif client.get_into(key, bytearray(VALUE_BYTES)):
            raise BenchError(f"{self.server.contender.name} still has {key.decode()} "
                             "after its prefix was flushed")

    def _item(self, number: int) -> tuple[bytes, bytes]:
        prefix = KEPT_PREFIX if number % KEYS_PER_FLUSHED_KEY else FLUSHED_PREFIX
        key = b"%b%0*d" % (prefix, KEY_BYTES - len(prefix), number)
        return key, key + self._filler


@contextlib.contextmanager
def filled(on_disk: Contender, megabytes: int) -> Iterator[LargePool]:
    with running(on_disk, megabytes, presized=False) as server:
        pool = LargePool(server, megabytes)
        pool.fill()
        yield pool
