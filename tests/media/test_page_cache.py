"""What a pool on a real disk reads and writes, by the kernel's own counts."""

import ctypes
import mmap
import os
from pathlib import Path

import pytest

from media.volume import drop_cached_pages
from support.waiting import wait_until

MIB = 1 << 20
ITEMS = {b"key:%d" % number: b"%04d" % number * 250 for number in range(8000)}


def io_bytes(server, field):
    path = Path(f"/proc/{server.pid}/io")
    if not path.exists():
        pytest.skip("this kernel does not count a process's I/O")
    return int(path.read_text().partition(f"\n{field}:")[2].split()[0])


def cached_bytes(path):
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, mmap.MAP_PRIVATE) as mapping:
        states = ctypes.create_string_buffer(-(-len(mapping) // mmap.PAGESIZE))
        assert ctypes.CDLL(None).mincore(ctypes.byref(ctypes.c_char.from_buffer(mapping)),
                                         ctypes.c_size_t(len(mapping)), states) == 0
    return sum(state & 1 for state in states.raw) * mmap.PAGESIZE


def has_huge_folios(directory):
    probe = directory / "probe"
    with probe.open("w+b") as file:
        file.truncate(2 * MIB)
        with mmap.mmap(file.fileno(), 0) as mapping:
            mapping.madvise(mmap.MADV_RANDOM)
            mapping.madvise(mmap.MADV_HUGEPAGE)
            mapping.read_byte()
    return cached_bytes(probe) == 2 * MIB


def restart_cold(server, pool):
    server.stop()
    drop_cached_pages(pool)
    return server.start().connect()


def sync_twice(client):
    """The first sync may have begun already."""
    rounds = client.stats("pool")["sync_rounds"]
    wait_until(lambda: client.stats("pool")["sync_rounds"] >= rounds + 2, "the log is synced")


def test_cold_items_are_read_for_parked_requests(disk_pool, start_server, rng):
    server = start_server("-e", disk_pool, "-m", 64, "-t", 1)
    items = {**ITEMS, b"large": rng.randbytes(1_000_000)}
    server.connect().set_many(items)
    client = restart_cold(server, disk_pool)
    before = io_bytes(server, "read_bytes")
    assert client.get(b"large") == items[b"large"]
    assert 1_000_000 <= io_bytes(server, "read_bytes") - before < 1_300_000
    assert 1 <= client.stats("pool")["disk_waits"] <= 3
    assert client.get_many(list(items)) == items
    waits = client.stats("pool")["disk_waits"]
    assert client.get_many(list(items)) == items
    assert client.stats("pool")["disk_waits"] == waits


def test_clients_that_leave_during_a_read_do_no_harm(disk_pool, start_server, rng):
    server = start_server("-e", disk_pool, "-m", 64)
    items = {b"large:%d" % number: rng.randbytes(500_000) for number in range(40)}
    server.connect().set_many(items)
    client = restart_cold(server, disk_pool)
    for key in items:
        leaving = server.connect()
        leaving.send(b"get %b\r\n" % key)
        leaving.close()
    assert client.get_many(list(items)) == items
    server.stop()


def test_a_clean_stop_spares_the_next_start_the_log(disk_pool, start_server):
    server = start_server("-e", disk_pool, "-m", 64)
    server.connect().set_many({b"%d:%b" % (copy, key): value
                               for copy in range(5) for key, value in ITEMS.items()})
    client = restart_cold(server, disk_pool)
    assert client.stats("pool")["counts_exact"] == 1
    assert client.stats()["curr_items"] == 5 * len(ITEMS)
    sync_twice(client)
    assert io_bytes(server, "read_bytes") < client.stats("pool")["log_bytes"] // 3


def test_sets_do_not_read_the_dead_bytes_that_they_overwrite(disk_pool, start_server):
    server = start_server("-e", disk_pool, "-m", 16)
    client = server.connect()
    client.set_many(ITEMS)
    client.command(b"flush_all")
    wait_until(lambda: client.stats("pool")["log_bytes"] == 0, "the log is freed")
    client = restart_cold(server, disk_pool)
    client.set(b"first", b"brings in the code of a set")
    before = io_bytes(server, "read_bytes")
    client.set_many(ITEMS)
    assert io_bytes(server, "read_bytes") - before < MIB // 4


def test_a_new_pool_gets_more_than_the_kernels_first_hundred_huge_folios(disk_pool, start_server):
    if not has_huge_folios(disk_pool.parent):
        pytest.skip("this file system has no huge folios")
    start_server("-e", disk_pool, "-m", 512)
    wait_until(lambda: cached_bytes(disk_pool) > 250 * MIB, "the free extents are in memory")


def test_a_few_sets_write_a_few_pages_whatever_folios_a_copy_has_left(disk_pool, start_server):
    start_server("-e", disk_pool, "-m", 64).stop()
    copy = disk_pool.with_name("copy.pool")
    with disk_pool.open("rb") as source, copy.open("wb") as target:
        while block := source.read(4 * MIB):
            target.write(block)
        os.fsync(target.fileno())
    server = start_server("-e", copy, "--durability", "always")
    client = server.connect()
    client.set(b"key", b"makes its page of the index dirty")
    before = io_bytes(server, "write_bytes")
    for _ in range(100):
        client.set(b"key", bytes(100))
    assert io_bytes(server, "write_bytes") - before < 100 * 4 * os.sysconf("SC_PAGESIZE")


def test_appends_to_a_large_value_write_little_and_survive_a_kill(disk_pool, start_server, rng):
    server = start_server("-e", disk_pool, "-m", 64)
    client = server.connect()
    value = rng.randbytes(900_000)
    client.set(b"log", value)
    before = io_bytes(server, "write_bytes")
    for command in [b"append", b"append", b"prepend"] * 300:
        added = rng.randbytes(20)
        client.store(command, b"log", added)
        value = value + added if command == b"append" else added + value
    assert io_bytes(server, "write_bytes") - before < 4 * MIB
    server.crash_and_restart()
    assert server.connect().get(b"log") == value
