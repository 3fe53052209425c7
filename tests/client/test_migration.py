"""`dump | restore`, from a running memcached into stillcached."""

import hashlib
import re
import subprocess
import time
from pathlib import Path

from support.cli import Cli
from support.server import HOST, IS_SANITIZED
from support.waiting import exact_item_count

ITEMS = 20_000 if IS_SANITIZED else 1_000_000
ITEMS_PER_REQUEST = 2000


def item(number, first_expiry):
    digest = hashlib.sha512(b"%d" % number).digest()
    expiry = 0 if number % 3 == 0 else first_expiry + number * 7
    return b"item:%d" % number, digest[:number % 65], number * 4093 % 2**32, expiry


def batches(first_expiry):
    for start in range(0, ITEMS, ITEMS_PER_REQUEST):
        yield [item(number, first_expiry) for number in range(start, start + ITEMS_PER_REQUEST)]


def listed_expiries(client):
    listing = client.ask(b"lru_crawler metadump all\r\n").split(b"\n")[1:-2]
    return {key: expiry for key, expiry, _ in (line.split(b" ", 2) for line in listing)}


def peak_bytes_until_exit(*processes):
    """Of any one. Not from its rusage, since a child begins as a copy of this process."""
    peak = 0
    while running := [process for process in processes if process.poll() is None]:
        for process in running:
            status = Path(f"/proc/{process.pid}/status").read_text()
            for kibibytes in re.findall(r"RssAnon:\s+(\d+)", status):
                peak = max(peak, int(kibibytes) << 10)
        time.sleep(0.01)
    return peak


def test_a_million_items_arrive_equal_and_stay(start_any, start_server, tmpfs_pool):
    first_expiry = int(time.time()) + 3600
    memcached = start_any("memcached", "-m", 512, "-M")
    source = memcached.connect()
    for batch in batches(first_expiry):
        requests = b"".join(b"set %b %d %d %d\r\n%b\r\n" % (key, flags, expiry, len(value), value)
                            for key, value, flags, expiry in batch)
        source.send(requests)
        assert source.read(8 * len(batch)) == b"STORED\r\n" * len(batch)

    server = start_server("-e", tmpfs_pool, "-m", 256, "-M", "-t", 1)
    with memcached.cli.spawn("dump", "-q", stdout=subprocess.PIPE) as dump, \
            Cli("-s", f"{HOST}:{server.port}").spawn("restore", "-q", stdin=dump.stdout) as restore:
        dump.stdout.close()
        peak = peak_bytes_until_exit(dump, restore)
    assert (dump.returncode, restore.returncode) == (0, 0)
    assert IS_SANITIZED or peak < 8 << 20, "it does not stream"

    target = server.crash_and_restart()
    assert exact_item_count(target) == ITEMS
    expiries = listed_expiries(target)
    for batch in batches(first_expiry):
        hits = b"".join(b"VALUE %b %d %d\r\n%b\r\n" % (key, flags, len(value), value)
                        for key, value, flags, _ in batch)
        assert target.ask(b"get %b\r\n" % b" ".join(key for key, *_ in batch)) == hits + b"END\r\n"
        for key, *_, expiry in batch:
            assert expiries[b"key=" + key.replace(b":", b"%3A")] == b"exp=%d" % (expiry or -1)
