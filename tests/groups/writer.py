"""A load of pipelined writes that remembers which were acknowledged."""

import contextlib
import itertools
import threading
import time

from support.client import storage_request
from support.group import POLL_SECONDS, wait_for

KEYS = 50_000
WRITES_PER_BATCH = 20


class Writer:
    """Runs from construction to `close`, on whichever node takes writes. Values only grow."""

    def __init__(self, group):
        self._group = group
        self._acknowledged = {}
        self._count = 0
        self._numbers = itertools.count()
        self._is_closing = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def wait_for_writes(self):
        wanted = self._count + 5 * WRITES_PER_BATCH
        wait_for(lambda: self._count >= wanted or not self._thread.is_alive(), "writes succeed")
        assert self._thread.is_alive()

    def lost_keys(self):
        acknowledged = self._acknowledged.copy()
        assert acknowledged
        client, keys, found = self._group.primary_client(), list(acknowledged), {}
        for first in range(0, len(keys), 1000):
            found |= client.get_many(keys[first:first + 1000])
        return [key for key, number in acknowledged.items() if int(found.get(key, -1)) < number]

    def close(self):
        self._is_closing = True
        self._thread.join()

    def _run(self):
        for node in itertools.cycle(self._group.nodes):
            if self._is_closing:
                return
            with contextlib.suppress(OSError), contextlib.closing(node.dial()) as client:
                while not self._is_closing:
                    self._write_batch(client)
            time.sleep(POLL_SECONDS / len(self._group.nodes))

    def _write_batch(self, client):
        batch = {b"written:%d" % (number % KEYS): number
                 for number in itertools.islice(self._numbers, WRITES_PER_BATCH)}
        client.send(b"".join(storage_request(b"set", key, b"%d" % number)
                             for key, number in batch.items()))
        for key, number in batch.items():
            assert client.read_line() == b"STORED"
            self._acknowledged[key] = number
            self._count += 1
        time.sleep(0.002)
