"""What the samples of released formats hold. The samples never change, so neither may this."""

import base64
from typing import NamedTuple

IN_2096 = 4_000_000_000


class Item(NamedTuple):
    value: bytes
    flags: int = 0
    expiry: int = 0


def counting(size):
    """Compresses well, and yet has no period that would hide a piece out of place."""
    return b"".join(b"%099d\n" % line for line in range(size // 100 + 1))[:size]


# Enough of them for every engine to have grown.
ITEMS = {b"item:%d" % number: Item(b"value %d" % number) for number in range(3000)} | {
    b"k": Item(b""),
    b"k" * 250: Item(b"the longest key"),
    b"any \r\n\0\xff bytes": Item(bytes(range(256))),
    b"flags": Item(b"f", flags=0xfffffffe),
    b"expiry": Item(b"e", expiry=IN_2096),
    b"every field": Item(b"with a CAS id of its own", flags=7, expiry=IN_2096),
    b"large": Item(counting(300_000), flags=1),
    b"appended": Item(counting(40_000)),
    b"touched": Item(counting(20_000), expiry=IN_2096),
    b"counter": Item(b"42"),
    b"overwritten": Item(b"new"),
    b"prefix:later": Item(b"written after its prefix was flushed"),
}
CHOSEN_CAS = {b"every field": 0x0123456789abcdef}

# In pools only. The first has the CAS id that item:0 was given, as its value.
CAS_NOTE = b"cas-of-item:0"
STALE = b"stale"

GONE = [b"flushed", b"deleted", b"deleted-large", b"expired", b"prefix:earlier", b"churn"]

# In pools with a tier only, from format 2 on. Like the values of ITEMS from 512 bytes up, these lie
# in the tier. The last two were touched and overwritten after they had been demoted.
TIER_ITEMS = {b"cold:%d" % number: Item(counting(600 + 37 * number), flags=number)
              for number in range(100)} | {
    b"cold-expiry": Item(counting(1000), expiry=IN_2096),
    b"cold-touched": Item(counting(2000), expiry=IN_2096),
    b"cold-overwritten": Item(counting(3000)),
}
GONE_FROM_TIER = b"cold-deleted"
IN_TIER = len(TIER_ITEMS) + sum(len(item.value) >= 512 for item in ITEMS.values())


def meta(command, key, words=b""):
    return b"%b %b %b b\r\n" % (command, base64.b64encode(key), words)


def read_items(client, keys):
    """Those that are there. An expiry is by the pool's clock, and may be a second or two early."""
    now = client.stats()["time"]
    client.send(b"".join(meta(b"mg", key, b"v f t") for key in keys))
    items = {}
    for key in keys:
        if (line := client.read_line()) == b"EN":
            continue
        code, size, flags, ttl = line.split()
        assert code == b"VA"
        expiry = 0 if ttl == b"t-1" else now + int(ttl[1:])
        items[key] = Item(client.read(int(size) + 2)[:-2], int(flags[1:]), expiry)
    return items
