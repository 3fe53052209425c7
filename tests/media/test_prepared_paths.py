"""What -e may name before there is a pool, and file systems that lack what ext4 has."""

import os
import pwd
import stat
import subprocess
import time

import pytest

from media.volume import run, run_or_skip
from support.files import files_beside, needs_root
from support.server import run_tool


def check_survives_a_kill(server):
    server.start().connect().set(b"k", b"v")
    assert server.crash_and_restart().get(b"k") == b"v"
    server.stop()


@pytest.mark.parametrize("command", [
    "touch", "truncate --size 1G", "fallocate --length 10M", "truncate --size 1001"])
def test_a_file_that_holds_nothing_becomes_the_pool(new_server, disk_pool, command):
    subprocess.run([*command.split(), disk_pool], check=True)
    disk_pool.chmod(0o644)
    inode = disk_pool.stat().st_ino
    check_survives_a_kill(new_server("-e", disk_pool, "-m", 4))
    status = disk_pool.stat()
    assert (status.st_ino, stat.S_IMODE(status.st_mode)) == (inode, 0o640)
    assert status.st_size < 10 << 20 and files_beside(disk_pool) == []
    assert run_tool("check", disk_pool).status == 0


def test_so_does_the_target_of_a_dangling_link(new_server, pool):
    pool.with_name("link").symlink_to(pool.name)
    check_survives_a_kill(new_server("-e", pool.with_name("link"), "-m", 4))
    assert pool.is_file() and pool.with_name("link").is_symlink()


def test_a_pool_whose_start_was_zeroed_does_not(start_server, refusal, pool):
    server = start_server("-e", pool, "-m", 16)
    server.connect().set_many({b"%d" % number: bytes(1000) for number in range(10_000)})
    server.stop()
    with pool.open("r+b") as file:
        file.write(bytes(8 << 20))
    before = pool.read_bytes()
    refusal("-e", pool)
    is_unchanged = pool.read_bytes() == before
    assert is_unchanged


def test_a_blank_file_stays_blank_if_there_is_no_room(refusal, tmpfs_pool):
    tmpfs_pool.touch()
    assert "free; lower -m" in refusal("-e", tmpfs_pool, "-m", "8T")
    assert tmpfs_pool.stat().st_size == 0


@pytest.mark.parametrize("is_prepared", [True, False], ids=["in_place", "without_links"])
def test_no_kill_leaves_half_a_pool(new_server, disk_pool, faults, rng, is_prepared):
    faults.deny("link")
    server = new_server("-e", disk_pool, "-m", 32, environment=faults.environment)
    began = time.monotonic()
    server.start().kill()
    seconds = time.monotonic() - began
    kills_midway = 0
    for _ in range(300):
        disk_pool.unlink()
        if is_prepared:
            disk_pool.touch()
        server.spawn()
        time.sleep(rng.uniform(0, seconds))
        server.kill()
        kills_midway += bool(disk_pool.stat().st_size % 4096 if is_prepared
                             else files_beside(disk_pool))
        server.start().kill()
        assert files_beside(disk_pool) == []
        if kills_midway == 5:
            return
    pytest.fail("too few kills have met the creation")


@needs_root
def test_a_folder_that_cannot_be_written(new_server, refusal, pool):
    pool.parent.chmod(0o755)
    pool.touch()
    os.chown(pool, pwd.getpwnam("nobody").pw_uid, -1)
    check_survives_a_kill(new_server("-e", pool, "-m", 4, user="nobody"))
    assert "folder cannot be written" in refusal("-e", pool, "-m", 8, user="nobody")


@pytest.fixture
def mounted_file(cleanup, disk_pool):
    """As `docker run -v` makes it of a file."""
    original = disk_pool.with_name("on_the_host")
    original.touch()
    disk_pool.touch()
    run_or_skip("cannot mount a file", "mount", "--bind", original, disk_pool)
    cleanup.callback(run, "umount", disk_pool)
    return disk_pool


def test_a_mounted_file_serves_and_keeps_its_size(new_server, refusal, mounted_file):
    check_survives_a_kill(new_server("-e", mounted_file, "-m", 4))
    before = mounted_file.read_bytes()
    line = refusal("-e", mounted_file, "-m", 8)
    assert "mounted as a single file" in line and "keep -m 4" in line
    is_unchanged = mounted_file.read_bytes() == before
    assert is_unchanged and files_beside(mounted_file) == ["on_the_host"]
    client = new_server("-e", mounted_file, "--index", "pmap").start().connect()
    assert client.get(b"k") == b"v" and client.stats("pool")["file"] == "in_place"


def test_a_mounted_file_is_emptied_and_reset_in_place(new_server, faults, mounted_file):
    check_survives_a_kill(new_server("-e", mounted_file, "-m", 4))
    faults.set_clock_offset(7200)
    server = new_server("-e", mounted_file, "--max-downtime", "1h", "--on-damage", "reset",
                        environment=faults.environment)
    assert server.start().connect().stats("pool")["last_start"] == "emptied"
    server.stop()
    os.truncate(mounted_file, 6 << 20)
    assert server.start().connect().stats("pool")["last_start"] == "reset"
    assert files_beside(mounted_file) == ["on_the_host"]


def test_a_file_system_without_links_or_permissions(new_server, disk_pool, faults):
    """Such as exFAT, or SMB as Azure Files has it."""
    faults.deny("link")
    faults.deny("fchmod")

    def server(*flags):
        return new_server("-e", disk_pool, *flags, environment=faults.environment)

    check_survives_a_kill(server("-m", 4))
    resized = server("-m", 8).start()
    assert resized.connect().get(b"k") == b"v" and files_beside(disk_pool) == []
    resized.stop()

    faults.set_clock_offset(7200)
    server("--max-downtime", "1h").start().stop()
    assert files_beside(disk_pool) == ["cache.pool.previous"]
    disk_pool.with_name("cache.pool.previous").rename(disk_pool)
    returned = server().start()
    assert returned.connect().get(b"k") == b"v"
    returned.stop()

    os.truncate(disk_pool, 6 << 20)
    assert server("--on-damage", "reset").start().connect().stats("pool")["last_start"] == "reset"
    assert files_beside(disk_pool) == ["cache.pool.damaged"]


def test_exfat(new_server, cleanup, disk_pool):
    image, folder = disk_pool.with_name("image"), disk_pool.with_name("exfat")
    folder.mkdir()
    run("truncate", "--size", "64M", image)
    run_or_skip("cannot make exFAT", "mkfs.exfat", image)
    device = run_or_skip("no loop device", "losetup", "--find", "--show", image)
    cleanup.callback(run, "losetup", "--detach", device)
    run_or_skip("cannot mount exFAT", "mount.exfat-fuse", device, folder)
    cleanup.callback(run, "umount", folder)
    check_survives_a_kill(new_server("-e", folder / "cache.pool", "-m", 4))
    assert new_server("-e", folder / "cache.pool", "-m", 8).start().connect().get(b"k") == b"v"
    assert files_beside(folder / "cache.pool") == []
