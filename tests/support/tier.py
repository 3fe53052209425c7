"""For tests of the SSD tier: its flags, and ways to get values into it and to find them there."""

import hashlib
import os
from pathlib import Path

from support.waiting import exact_item_count

MIB = 1 << 20
HEADER_BYTES = 4096
TROUBLES = ("failing_files", "read_errors", "write_errors", "timeouts", "lost_items")
_FILLER_BYTES = 8000
_MOST_LAPS = 20


def tier_of(pool):
    return pool.with_suffix(".tier")


def tier_flags(pool, *words, size="64m", pool_mib=4, promotes=False):
    """A small pool with a tier beside it. Unless it `promotes`, a demoted value stays there."""
    words = [f"ext_path={tier_of(pool)}:{size}", *([] if promotes else ["ext_recache_rate=0"]),
             *words]
    return ["-e", pool, "-m", pool_mib, "-t", 2, "-o", ",".join(words)]


def value_of(key, size, version=0):
    """Begins with a mark by which `flip_value` finds it. No stretch of it is like another."""
    mark = b"<%b %d>" % (key, version)
    return mark + hashlib.shake_128(mark).digest(size - len(mark))


def values_of(count, size=2000, prefix=b"key", version=0):
    keys = (b"%b:%d" % (prefix, number) for number in range(count))
    return {key: value_of(key, size, version) for key in keys}


def delete_all(client, keys):
    """Returns how many were there."""
    return client.pipeline([b"delete %b\r\n" % key for key in keys]).count(b"DELETED")


def items_in_tier(client):
    exact_item_count(client)
    return client.stats("tier")["items"]


def demote(client, count):
    """Presses on the pool until the tier has `count` items. The filler that does it is deleted."""
    keys_per_pool = client.stats()["limit_maxbytes"] // _FILLER_BYTES
    for lap in range(_MOST_LAPS):
        # A value that the cleaner has moved is young again, and takes longer pressure.
        keys = [b"filler:%d" % number for number in range(keys_per_pool * min(lap + 1, 3))]
        client.set_many(dict.fromkeys(keys, bytes(_FILLER_BYTES)))
        delete_all(client, keys)
        if items_in_tier(client) >= count:
            break
    assert items_in_tier(client) == count


def store_in_tier(client, values):
    """The keys must be new, and any other value that may be demoted must be in the tier."""
    count = items_in_tier(client) + len(values)
    client.set_many(values)
    demote(client, count)


def hits_of(client, values):
    """The keys that are there. Each must have its value."""
    found = client.get_many(values)
    assert [key for key, value in found.items() if value != values[key]] == []
    return set(found)


def assert_all_there(client, values):
    missing = values.keys() - hits_of(client, values)
    assert not missing, f"{len(missing)} of {len(values)} are missing, such as {min(missing)}"


def assert_no_trouble(client):
    """Holds without a tier too."""
    stats = client.stats("tier")
    assert {name: stats[name] for name in TROUBLES if stats.get(name)} == {}


def flip_value(path, value, position):
    """Flips a bit in each copy of `value`. A negative `position` lies before it."""
    contents = path.read_bytes()
    start = contents.index(value)
    with path.open("r+b") as file:
        while start >= 0:
            os.pwrite(file.fileno(), bytes([contents[start + position] ^ 1]), start + position)
            start = contents.find(value, start + 1)
        os.fsync(file.fileno())


def fingerprint(folder):
    """Changes if any file in `folder` does."""
    return {path.name: hashlib.sha1(path.read_bytes()).hexdigest()
            for path in folder.iterdir() if path.is_file()}


def uses_direct_io(server, path):
    process = Path(f"/proc/{server.pid}")
    flags = [(process / "fdinfo" / link.name).read_text().partition("flags:")[2].split()[0]
             for link in (process / "fd").iterdir() if link.resolve() == path.resolve()]
    assert flags
    return any(int(octal, 8) & os.O_DIRECT for octal in flags)
