"""The same random commands, split at random, get the same replies here and from memcached.

STILLCACHED_ROUNDS makes the run longer.
"""

import base64
import contextlib
import os
import re
import struct

import pytest

from differential.commands import CURRENT_CAS, OLDER_CAS, Binary, Meta, Text
from support.binary import BinaryClient, Op, packet
from support.client import Client, connect_tcp
from support.memcached import running_memcached
from support.server import HOST

ROUNDS = int(os.environ.get("STILLCACHED_ROUNDS", "2500"))
COUNTERS = ["cmd_get", "cmd_set", "cmd_flush", "cmd_touch", "get_hits", "touch_hits",
            "touch_misses", "incr_hits", "incr_misses", "decr_hits", "decr_misses", "cas_hits",
            "cas_misses", "cas_badval"]


class Side:
    """One server. It names a key's CAS ids by their first appearance, so that they compare."""

    def __init__(self, port, is_binary, cleanup):
        self.is_binary = is_binary
        self.connect = lambda kind: cleanup.enter_context(
            contextlib.closing(kind(connect_tcp(HOST, port))))
        self.observer = self.connect(Client)
        self.client = self.connect(BinaryClient if is_binary else Client)
        self._cas_names = {}
        # Uses up memcached's first id, so that 1 is older than any.
        self.observer.set(b"first", b"")

    def name_of(self, key, cas):
        return int(cas) and self._cas_names.setdefault((key, int(cas)), len(self._cas_names) + 1)

    def fill_in_cas_ids(self, key, requests):
        if CURRENT_CAS not in requests and OLDER_CAS not in requests:
            return requests
        found = re.search(rb" cas=(\d+)", self.observer.command(b"me " + key))
        for mark, cas in (CURRENT_CAS, int(found[1]) if found else 2**63), (OLDER_CAS, 1):
            requests = requests.replace(mark,
                                        struct.pack(">Q", cas) if self.is_binary else b"%d" % cas)
        return requests

    def run(self, key, requests, rng):
        """But for text gets, the requests are all about `key`."""
        data = self.fill_in_cas_ids(key,
                                    requests) + (packet(Op.NOOP) if self.is_binary else b"mn\r\n")
        cuts = sorted(rng.randrange(len(data)) for _ in range(rng.randrange(4)))
        for start, end in zip([0, *cuts], [*cuts, len(data)]):
            self.client.send(data[start:end])
        if self.is_binary:
            return [reply._replace(cas=self.name_of(key, reply.cas))
                    for reply in self.client.replies_until_noop()]
        replies = []
        while (line := self.client.read_line()) != b"MN":
            replies.append(self.normalized(key, line))
            if sized := re.match(rb"(?:VALUE [^ ]+ \d+|VA) (\d+)", line):
                replies.append(self.client.read(int(sized[1]) + 2))
        return replies

    def normalized(self, key, line):
        """Without what depends on the clock, or on how a server lays its items out."""
        def rename(match):
            return match[1] + b"#%d" % self.name_of(key, match[2])

        def round_ttl(match):
            return match[1] + b"%d" % round(int(match[2]), -3)

        # memcached names a key as it was stored, and stillcached as it was asked for.
        encoded = base64.b64encode(key)
        line = line.replace(b" k%b b" % encoded, b" k" + key).replace(b"ME %b " % encoded,
                                                                      b"ME %b " % key)
        if line.startswith(b"VALUE "):
            key = line.split(b" ")[1]
        line = re.sub(rb"^(VALUE [^ ]+ \d+ \d+ )(\d+)$", rename, line)
        if re.match(rb"(VA|HD|NS|EX|NF|ME) ", line):
            line = re.sub(rb"( c| cas=)(\d+)", rename, line)
            line = re.sub(rb"( Ocounter).*", rb"\1", line)
            line = re.sub(rb"( t| exp=)(\d+)", round_ttl, line)
            line = re.sub(rb"( l| la=| cls=| size=)-?\d+", rb"\1", line)
        return line


@pytest.fixture
def sides(start_server, cleanup):
    def make(is_binary, *flags):
        # memcached's flush_all skips an item that one of its background threads has locked.
        quiet = ["-o", "no_lru_maintainer,no_lru_crawler"]
        ports = start_server(*flags).port, cleanup.enter_context(running_memcached(*flags, *quiet))
        return [Side(port, is_binary, cleanup) for port in ports]

    return make


@pytest.mark.parametrize("dialect", [Text, Meta, Binary])
def test_replies_agree(sides, rng, dialect):
    ours, theirs = sides(dialect is Binary)
    commands = dialect(rng)
    history = []
    for _ in range(ROUNDS):
        key = commands.choose_key()
        requests = [commands.next() for _ in range(rng.randint(1, 6))]
        history = [*history, *(request[:400] for request in requests)][-25:]
        data = b"".join(requests)
        try:
            assert ours.run(key, data, rng) == theirs.run(key, data, rng)
        except (AssertionError, OSError):
            print(*history, sep="\n")
            raise


def test_counters_agree(sides, rng):
    ours, theirs = sides(False)
    commands = Text(rng)
    for _ in range(ROUNDS // 5):
        key = commands.choose_key()
        request = commands.next()
        if b"reset" in request or b"soon" in request or request.endswith(b"!!"):
            continue
        counts = []
        for side in ours, theirs:
            side.run(key, request, rng)
            stats = side.observer.stats()
            counts.append({name: stats[name] for name in COUNTERS})
        assert counts[0] == counts[1], request[:400]


def test_both_hang_up_on_the_same_packets(sides, rng):
    both = sides(True)
    commands = Binary(rng)
    for _ in range(60):
        request = commands.fatal()
        clients = [side.connect(Client) for side in both]
        for client in clients:
            client.send(request)
        assert clients[0].read_until_closed() == clients[1].read_until_closed(), request


@pytest.mark.parametrize("requests", [
    *([b"ms k 2\r\n%b" % value, b"md k I", *earlier, change, b"mg k v"]
      for value in (b"10", b"99") for change in (b"incr k 1", b"ma k")
      for earlier in ([], [b"mg k"])),
    [b"set noreply 0 0 1\r\nv", b"delete noreply", b"delete noreply", b"delete noreply noreply"],
    [b"set k +1 +100 +1\r\nv", b"touch k +200", b"gat +300 k", b"cas k 0 0 1 +1\r\nw"],
    [b"ms k 1 E77\r\n1", b"ma k E78 C77", b"md k I E79 C78", b"ms k 1 C79\r\n2", b"mg k v"],
    ["set café 0 0 1\r\nv".encode(), "get café".encode()],
])
def test_small_cases_agree(sides, rng, requests):
    """One at a time: within a pipeline, memcached copies a counter that an unsent reply holds."""
    ours, theirs = sides(False)
    for request in requests:
        assert ours.run(b"k", request + b"\r\n", rng) == theirs.run(b"k", request + b"\r\n", rng)
