"""File systems on which an allocated pool may still need new blocks."""

import os
import signal

import pytest

from media.volume import MIB, run
from support.client import storage_request
from support.server import run_tool
from support.waiting import wait_until

ITEMS = {b"key:%d" % number: bytes(1000) for number in range(12_000)}


@pytest.fixture
def volume(new_volume):
    return new_volume("xfs")


@pytest.fixture
def server(volume, start_server):
    """Stopped, and its pool shares its blocks with a backup."""
    server = start_server("-e", volume.pool, "-m", 32)
    # So that most blocks were written: the others are not shared.
    for _ in range(3):
        server.connect().set_many(ITEMS)
    server.stop()
    back_up(volume)
    return server


def back_up(volume):
    run("cp", "--reflink=always", volume.pool, volume.path / "backup")


def shares_blocks(path):
    return "shared" in run("filefrag", "-v", path).partition("\n ext:")[2]


def test_a_full_disk_is_a_refusal_and_not_a_crash(volume, server, refusal):
    filler = volume.fill()
    line = refusal("-e", volume.pool)
    assert str(volume.pool) in line and "with a copy" in line and "make room" in line
    assert run_tool("check", volume.pool).status == 0
    filler.unlink()
    # XFS frees a file's blocks in the background.
    wait_until(lambda: os.statvfs(volume.path).f_bavail * 4096 > 100 * MIB, "the room is back")
    assert server.start().connect().get_many(ITEMS) == ITEMS


def test_the_pool_gets_its_own_blocks_back_while_there_is_room(volume, server):
    assert shares_blocks(volume.pool)
    client = server.start().connect()
    client.set_many(ITEMS)
    wait_until(lambda: not shares_blocks(volume.pool), "no block is shared")
    volume.fill()
    for _ in range(4):
        client.set_many(ITEMS)
    assert server.crash_and_restart().get_many(ITEMS) == ITEMS
    assert run_tool("check", volume.path / "backup").fields["items"] == str(len(ITEMS))


def test_too_little_room_is_a_warning_and_its_end_is_explained(volume, server):
    filler = volume.fill(leaving_mib=20)
    assert "with a copy" in run_tool("info", volume.pool).fields["warning"]
    client = server.start().connect()
    assert "with a copy" in server.log() and client.get_many(ITEMS) == ITEMS
    with pytest.raises((AssertionError, ConnectionError)):
        for _ in range(10):
            client.pipeline([storage_request(b"set", key, value) for key, value in ITEMS.items()])
    server.wait_for_exit(-signal.SIGBUS)
    assert f"of {volume.pool}: its file system is full" in server.log()

    filler.unlink()
    wait_until(lambda: os.statvfs(volume.path).f_bavail * 4096 > 100 * MIB, "the room is back")
    assert server.start().connect().get_many(ITEMS) == ITEMS


def test_btrfs_earns_a_warning_unless_it_writes_in_place(new_volume, start_server):
    volume = new_volume("btrfs")
    in_place = volume.path / "in-place"
    in_place.mkdir()
    run("chattr", "+C", in_place)
    for pool in volume.pool, in_place / "cache.pool":
        start_server("-e", pool, "-m", 8).stop()
    assert "copies on write" in run_tool("info", volume.pool).fields["warning"]
    assert "warning" not in run_tool("info", in_place / "cache.pool").fields
