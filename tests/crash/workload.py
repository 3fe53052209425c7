"""The random requests of one client, on keys that no other client uses."""

import time

from crash.model import NEVER, Request

LONG_AGO = 1_000_000_000
FAR_AHEAD = 4_000_000_000
COUNTERS = 20
MEDIUM_KEYS_PER_LARGE_KEY = 12
# The smallest pool has extents of 16 KiB, so most large values lie in pieces, over several extents.
MOST_LARGE_BYTES = 40_000
MOST_MEDIUM_BYTES = 1500

BLOB_COMMANDS = [b"set"] * 9 + [b"add", b"append", b"append", b"prepend", b"touch", b"touch",
                                b"delete", b"delete"]
COUNTER_COMMANDS = [b"incr"] * 8 + [b"set", b"set", b"touch", b"delete"]


class Workload:
    """Ever more small keys make the index grow. Medium and large ones are overwritten, which keeps
    the cleaner busy, and `medium_keys` decides how full the pool gets."""

    def __init__(self, name, rng, medium_keys):
        self._name = name
        self._rng = rng
        self._medium_keys = medium_keys
        self._large_keys = medium_keys // MEDIUM_KEYS_PER_LARGE_KEY
        self._noise = rng.randbytes(2 * MOST_LARGE_BYTES)
        self._values_made = 0
        self._small_keys = 0

    def requests(self, writes):
        """Only some writes are read back, since reading an item changes how the cleaner treats it.
        The rest show their CAS id after the restart."""
        requests = []
        for _ in range(writes):
            requests.append(self._write())
            if self._rng.random() < 0.25:
                requests.append(Request(b"gets", requests[-1].key))
        return requests

    def _write(self):
        dice = self._rng.random()
        if dice < 0.45 or not self._small_keys:
            self._small_keys += 1
            return self._blob(b"set", b"small", self._small_keys - 1, 8)
        command = BLOB_COMMANDS[self._below(len(BLOB_COMMANDS))]
        if dice < 0.55:
            return self._blob(command, b"small", self._below(self._small_keys), 8)
        if dice < 0.87:
            return self._blob(command, b"medium", self._below(self._medium_keys), MOST_MEDIUM_BYTES)
        if dice < 0.92:
            return self._blob(command, b"large", self._below(self._large_keys), MOST_LARGE_BYTES)
        return self._request(self._rng.choice(COUNTER_COMMANDS), b"counter", self._below(COUNTERS),
                             b"%d" % (1 + self._below(1 << 48)))

    def _blob(self, command, kind, number, most_bytes):
        """No two values are alike, so a stale one cannot pass for the latest."""
        self._values_made += 1
        start = self._below(MOST_LARGE_BYTES)
        size = self._below(most_bytes // 4 if command.endswith(b"pend") else most_bytes)
        value = b"<%d>%b" % (self._values_made, self._noise[start:start + size])
        return self._request(command, kind, number, value)

    def _request(self, command, kind, number, value):
        flags = self._rng.getrandbits(32) if self._rng.random() < 0.5 else 0
        return Request(command, b"%b:%b:%d" % (self._name, kind, number), value, flags,
                       self._expiry())

    def _expiry(self):
        dice = self._rng.random()
        if dice < 0.1:
            return int(time.time()) + 1
        if dice < 0.12:
            return LONG_AGO
        return FAR_AHEAD if dice < 0.3 else NEVER

    def _below(self, limit):
        """Several times faster than randrange."""
        return int(self._rng.random() * limit)
