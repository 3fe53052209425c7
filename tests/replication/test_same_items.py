"""After random commands, with replicas killed at random, each replica has its primary's items.

STILLCACHED_ROUNDS makes the run longer.
"""

import os
import re
import struct

import pytest

from differential.commands import CURRENT_CAS, OLDER_CAS, Binary, Meta
from support.binary import BinaryClient
from support.client import storage_request
from support.replication import assert_same_items, replica_of, status
from support.tier import items_in_tier, tier_flags

ROUNDS = 12 * int(os.environ.get("STILLCACHED_ROUNDS", "1"))
KEYS = [b"%d:%d" % (number % 7, number) for number in range(1500)]


class Traffic:
    """The commands of the differential test, and among them values that fill the pool."""

    def __init__(self, server, rng):
        self.rng = rng
        self.text, self.binary = server.connect(), server.connect(kind=BinaryClient)
        self.dialects = Meta(rng), Binary(rng)

    def run(self, count):
        for _ in range(count):
            commands = self.rng.choice(self.dialects)
            key = self.rng.choice(KEYS)
            commands.keys = [key]
            commands.choose_key()
            requests = commands.next()
            # The generator flushes so often that nothing would ever be evicted.
            if requests.startswith((b"flush_all", b"cache_memlimit", b"\x80\x08", b"\x80\x18")):
                continue
            self.send(commands, key, requests)
            self.text.ask(self.bulk(self.rng.choice(KEYS)))

    def overfill(self):
        """Writes more than the primary can hold, twice if a delayed flush makes room meanwhile.

        Returns how many items that evicted. Later the count is no guide: `run` sends `stats reset`.
        """
        before = self.text.stats()["evictions"]
        for _ in range(2):
            for key in self.rng.sample(KEYS, 400):
                self.text.set(key, self.rng.randbytes(40_000))
            if evicted := self.text.stats()["evictions"] - before:
                return evicted
        return 0

    def send(self, commands, key, requests):
        is_binary = isinstance(commands, Binary)
        details = self.text.command(b"me " + key) if CURRENT_CAS in requests else b""
        found = re.search(rb"cas=(\d+)", details)
        for mark, cas in (CURRENT_CAS, int(found[1]) if found else 2), (OLDER_CAS, 1):
            requests = requests.replace(mark, struct.pack(">Q", cas) if is_binary else b"%d" % cas)
        (self.binary if is_binary else self.text).ask(requests)

    def bulk(self, key):
        choice = self.rng.randrange(1000)
        if choice < 3:
            return b"flush_prefix %b\r\n" % key[:3]
        if choice < 100:
            return b"ms %b 1 E%d\r\nv\r\n" % (key, self.rng.randrange(1, 4))
        size = self.rng.randrange(300_000 if choice < 150 else 20_000)
        return storage_request(self.rng.choice([b"set", b"set", b"set", b"append"]), key,
                               self.rng.randbytes(size), ttl=self.rng.choice([0, 0, 0, 1, 1000]))


@pytest.mark.parametrize("has_tier", [False, True], ids=["evicting", "with a tier"])
def test_replicas_end_with_the_primarys_items(start_server, folder, rng, has_tier):
    pool = folder / "primary.pool"
    primary = start_server(*(tier_flags(pool, size="8m", promotes=True) if has_tier
                             else ["-e", pool, "-m", 4, "-t", 2]), "-I", "512k")
    replicas = [
        start_server("-e", folder / "a.pool", "-m", 48, "-t", 1, "--index", "clevel",
                     *replica_of(primary.port)),
        start_server(*tier_flags(folder / "b.pool", "ext_item_age=0", size="256m", pool_mib=48),
                     *replica_of(primary.port))]
    traffic = Traffic(primary, rng)
    compared = 0
    for number in range(ROUNDS):
        victim = rng.choice(replicas)
        traffic.run(rng.randrange(60))
        victim.kill()
        traffic.run(rng.randrange(100))
        if number % 12 == 1:
            assert traffic.text.command(b"flush_all %d" % rng.randrange(3)) == b"OK"
        victim.start()
        if number % 12 == 6:
            assert traffic.overfill() > 0
        traffic.run(rng.randrange(100))
        if number % 4 == 3:
            compared += sum(len(assert_same_items(traffic.text, each.connect()))
                            for each in replicas)
    assert compared > 500
    assert primary.connect().stats()["limit_maxbytes"] < status(traffic.text)["bytes_sent"]
    assert items_in_tier(replicas[1].connect()) > 0
