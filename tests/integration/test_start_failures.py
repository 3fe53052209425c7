"""A server that cannot start says why in one line, and harms nothing."""

import os
import shutil
import struct

import pytest

MAGIC = b"stillcd\n"


@pytest.fixture
def stopped_server(start_server, pool):
    """Its pool holds the key k."""
    server = start_server("-e", pool, "-m", 4)
    server.connect().set(b"k", b"v")
    server.stop()
    return server


def patch_identity(pool, offset, data):
    """In both of its copies. Returns the bytes that were there."""
    with pool.open("r+b") as file:
        contents = file.read()
        for start in (contents.index(MAGIC), contents.rindex(MAGIC)):
            old = os.pread(file.fileno(), len(data), start + offset)
            os.pwrite(file.fileno(), data, start + offset)
    return old


def test_a_locked_pool(refusal, stopped_server, pool):
    client = stopped_server.start().connect()
    line = refusal("-e", pool)
    assert str(pool) in line and "locked" in line
    client.set(b"later", b"w")
    assert stopped_server.crash_and_restart().get_many([b"k", b"later"]) == {
        b"k": b"v", b"later": b"w"}


@pytest.mark.parametrize("contents", [
    b"\n", b"my only copy\n", bytes(10 << 20) + b"x", bytes(range(256)) * (40 << 10),
    b"PMEMOBJ".ljust(4096, b"\0") + b"another layout".ljust(10 << 20, b"\0"),
], ids=["line_end", "text", "zeros_but_one", "binary", "pool_of_another_program"])
def test_a_foreign_file_is_left_as_it_was(refusal, pool, contents):
    pool.write_bytes(contents)
    line = refusal("-e", pool)
    assert str(pool) in line and "not a stillcached pool" in line
    is_unchanged = pool.read_bytes() == contents
    assert is_unchanged
    assert list(pool.parent.iterdir()) == [pool]


@pytest.mark.parametrize("kept_share", [0.001, 0.5, 0.999])
def test_a_pool_that_was_cut_short(refusal, stopped_server, pool, kept_share):
    size = int(pool.stat().st_size * kept_share)
    os.truncate(pool, size)
    line = refusal("-e", pool)
    assert str(pool) in line and "was cut" in line and "check --repair" in line
    assert pool.stat().st_size == size


def test_a_pool_of_a_newer_format(refusal, stopped_server, pool):
    version = patch_identity(pool, len(MAGIC), struct.pack("=I", 1000))
    line = refusal("-e", pool)
    assert str(pool) in line and "format 1000" in line and "upgrade" in line
    patch_identity(pool, len(MAGIC), version)
    assert stopped_server.start().connect().get(b"k") == b"v"


def test_a_pool_with_a_damaged_root(refusal, stopped_server, pool):
    hash_seed_offset = 32
    patch_identity(pool, hash_seed_offset, bytes(8))
    assert "damaged" in refusal("-e", pool)


def test_a_pool_too_large_for_its_disk(refusal, tmpfs_pool):
    disk_mib = shutil.disk_usage(tmpfs_pool.parent).total >> 20
    if disk_mib == 0:
        pytest.skip("/dev/shm has no limit")
    line = refusal("-e", tmpfs_pool, "-m", 2 * disk_mib)
    assert str(tmpfs_pool) in line and "free; lower -m" in line
    assert list(tmpfs_pool.parent.iterdir()) == []


def test_a_path_that_cannot_be_a_pool(refusal, pool):
    assert "not a regular file" in refusal("-e", pool.parent)
    assert "No such file or directory" in refusal("-e", pool / "in-a-missing-folder")


def test_a_port_in_use(refusal, server, client, pool):
    line = refusal("-p", server.port, "-e", pool)
    assert f":{server.port}" in line and "in use" in line
    assert not pool.exists()
    assert client.stats()["pid"] == server.pid
