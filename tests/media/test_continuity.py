"""An index that was in use is trusted if, and only if, every store to the pool has survived.

The tests that make mount namespaces share this file, and so run in turn, with those that unmount.
A namespace keeps a file system alive that was mounted when it was made.
"""

import mmap
import os
import shutil
import signal

import pytest

from media.volume import drop_cached_pages, run, run_or_skip
from support.client import storage_request
from support.server import PROGRAM, run_tool
from support.waiting import wait_until

OLD = {b"old:%d" % number: b"old %d" % number for number in range(500)}
NEW = {b"new:%d" % number: b"new %d" % number for number in range(500)}
NO_EVIDENCE = "a start after any crash rebuilds the index"
HIDE_SYSFS = "mount -t tmpfs none /sys"


def last_start(client):
    return client.stats("pool")["last_start"]


def replace_old_with_new(client):
    assert set(client.pipeline([b"delete %b\r\n" % key for key in OLD])) == {b"DELETED"}
    client.set_many(NEW)


def start_after_a_kill(server):
    """Checks that nothing is lost, and tells how the pool was found."""
    client = server.start().connect()
    client.set_many(OLD)
    replace_old_with_new(client)
    client = server.crash_and_restart()
    assert client.get_many([*OLD, *NEW]) == NEW
    return last_start(client)


@pytest.fixture
def in_namespace(folder):
    """Makes a program that runs shell commands in a new mount namespace, and then the server."""
    run_or_skip("no mount namespaces", "unshare", "--mount", "true")

    def make(commands):
        program = folder / "confined"
        program.write_text(f"#!/bin/sh\nexec unshare --mount "
                           f"""sh -ec '{commands}; exec "$0" "$@"' {PROGRAM} "$@"\n""")
        program.chmod(0o755)
        return program

    return make


def overlay_in(folder):
    """The command that mounts an overlay whose layers are in `folder`, and a pool's path in it."""
    for name in "lower", "upper", "work", "merged":
        (folder / name).mkdir()
    layers = f"lowerdir={folder}/lower,upperdir={folder}/upper,workdir={folder}/work"
    command = f"mount -t overlay -o {layers} overlay {folder}/merged"
    run_or_skip("no overlayfs", "unshare", "--mount", "sh", "-c", command)
    return command, folder / "merged/cache.pool"


@pytest.fixture(params=["disk_pool", "tmpfs_pool"])
def any_pool(request):
    return request.getfixturevalue(request.param)


@pytest.mark.parametrize("kind, view", [
    ("ext4", "plain"), ("xfs", "plain"), ("ext4", "without_sysfs"), ("ext4", "overlay")])
def test_a_file_system_that_failed_and_was_mounted_again(request, new_volume, new_server, kind,
                                                         view):
    volume = new_volume(kind)
    pool, program = volume.pool, PROGRAM
    if view == "without_sysfs":
        program = request.getfixturevalue("in_namespace")(HIDE_SYSFS)
    if view == "overlay":
        command, pool = overlay_in(volume.path)
        program = request.getfixturevalue("in_namespace")(command)
    server = new_server("-e", pool, "-m", 8, "--durability", "always", program=program)
    server.start().connect().set_many(OLD)
    server.stop()
    replace_old_with_new(server.start().connect())
    # Stopped, it cannot learn of the failure from a sync.
    os.kill(server.pid, signal.SIGSTOP)
    wait_until(lambda: server.status("State")[0] == "T", "the server has stopped")
    volume.fail()
    server.kill()
    volume.unmount()
    volume.mount()

    client = server.start().connect()
    assert client.get_many([*OLD, *NEW]) == NEW
    assert last_start(client) == "rebuilt"


@pytest.mark.parametrize("kind, view", [("ext4", "plain"), ("xfs", "plain"), ("ext4", "overlay")])
def test_a_file_system_that_failed_after_the_kill(request, new_volume, new_server, kind, view):
    """The root has reached the disk as the server left it, and the index has not."""
    volume = new_volume(kind)
    pool, file, program = volume.pool, volume.pool, PROGRAM
    if view == "overlay":
        command, pool = overlay_in(volume.path)
        file = volume.path / "upper" / pool.name
        program = request.getfixturevalue("in_namespace")(command)
    server = new_server("-e", pool, "-m", 8, "--durability", "always", program=program)
    server.start().connect().set_many(OLD)
    server.stop()
    replace_old_with_new(server.start().connect())
    server.kill()
    with file.open("r+b") as opened, mmap.mmap(opened.fileno(), 0) as mapping:
        mapping.flush(file.read_bytes().index(b"stillcd\n"), mmap.PAGESIZE)
    volume.fail()
    volume.unmount()
    volume.mount()

    client = server.start().connect()
    assert client.get_many([*OLD, *NEW]) == NEW
    assert last_start(client) == "rebuilt"


@pytest.mark.parametrize("kind", ["ext4", "xfs", "btrfs"])
def test_only_the_same_mount_resumes_after_a_kill(new_volume, new_server, kind):
    volume = new_volume(kind)
    server = new_server("-e", volume.pool, "-m", 8)
    assert start_after_a_kill(server) == "after_crash"
    for end, expected in (server.kill, "rebuilt"), (server.stop, "after_clean_stop"):
        end()
        volume.unmount()
        volume.mount()
        client = server.start().connect()
        assert (last_start(client), client.get_many(NEW)) == (expected, NEW)


@pytest.mark.parametrize("place", ["ext4", "xfs", "btrfs", "tmpfs"])
def test_a_container_resumes(new_volume, tmpfs_pool, folder, in_namespace, new_server, place):
    """Each start has a new bind mount, a sysfs of its own, and no privileges."""
    source = tmpfs_pool.parent if place == "tmpfs" else new_volume(place).path
    folder.chmod(0o755)
    shutil.chown(source, "nobody")
    (folder / "data").mkdir()
    program = in_namespace(f"mount --bind {source} {folder}/data; umount --lazy /sys; "
                           "unshare --net mount -t sysfs -o ro sysfs /sys")
    server = new_server("-e", folder / "data/cache.pool", "-m", 8, program=program, user="nobody")
    assert start_after_a_kill(server) == "after_crash"


def test_a_container_resumes_on_its_own_overlay(disk_pool, new_volume, in_namespace, new_server):
    if run("stat", "--file-system", "--format=%T", disk_pool.parent) not in (
            "ext2/ext3", "xfs", "btrfs"):
        pytest.skip("/var/tmp is not on ext4, XFS or btrfs")
    command, pool = overlay_in(disk_pool.parent)
    server = new_server("-e", pool, "-m", 8, program=in_namespace(command))
    assert start_after_a_kill(server) == "after_crash"
    server.kill()
    # Too small to be the one under the overlay.
    new_volume("ext4")
    assert last_start(server.start().connect()) == "after_crash"
    server.stop()


@pytest.mark.parametrize("hiding", [HIDE_SYSFS, "mount -t tmpfs none /proc/sys"])
def test_what_cannot_be_read_is_no_evidence(disk_pool, in_namespace, new_server, hiding):
    # libpmemobj needs /proc/sys to create a pool.
    new_server("-e", disk_pool, "-m", 8).start().stop()
    server = new_server("-e", disk_pool, "-m", 8, program=in_namespace(hiding))
    assert start_after_a_kill(server) == "rebuilt"
    # Without /sys a new kernel can still show it, though only within one mount namespace.
    assert hiding == HIDE_SYSFS or NO_EVIDENCE in server.log()


@pytest.mark.parametrize("system_call", ["set_robust_list", "flistxattr"])
def test_a_denied_call_is_no_evidence(disk_pool, faults, new_server, system_call):
    faults.deny(system_call)
    server = new_server("-e", disk_pool, "-m", 8, environment=faults.environment)
    assert start_after_a_kill(server) == "rebuilt"


def test_fuse_gives_no_evidence(cleanup, pool, folder, new_server):
    run_or_skip("cannot mount FUSE", "bindfs", pool.parent, folder)
    cleanup.callback(run, "umount", folder)
    server = new_server("-e", folder / pool.name, "-m", 8)
    assert start_after_a_kill(server) == "rebuilt"
    server.stop()
    assert NO_EVIDENCE in run_tool("info", folder / pool.name).fields["warning"]
    assert last_start(server.start().connect()) == "after_clean_stop"


RESTORES = {"cp": "cp {backup} {pool}", "cp-p": "cp -p {backup} {pool}",
            "cp-a": "cp -a {backup} {pool}", "dd": "dd if={backup} of={pool} conv=notrunc bs=1M"}
every_restore = pytest.mark.parametrize("restore", RESTORES.values(), ids=RESTORES)


def write_over(pool, backup, restore):
    inode = pool.stat().st_ino
    run(*restore.format(backup=backup, pool=pool).split())
    assert pool.stat().st_ino == inode


@every_restore
@pytest.mark.parametrize("runs_since", [0, 1])
def test_a_copy_of_the_live_pool_written_over_it(any_pool, start_server, restore, runs_since):
    backup = any_pool.with_name("backup")
    server = start_server("-e", any_pool, "-m", 8)
    client = server.connect()
    client.set_many(OLD)
    run("cp", "-a", any_pool, backup)
    replace_old_with_new(server.crash_and_restart() if runs_since else client)
    server.kill()
    write_over(any_pool, backup, restore)

    assert "rebuilds" in run_tool("info", any_pool).fields["state"]
    client = server.start().connect()
    assert (last_start(client), client.get_many([*OLD, *NEW])) == ("rebuilt", OLD)
    assert last_start(server.crash_and_restart()) == "after_crash"


@every_restore
def test_a_copy_of_the_killed_pool_written_over_a_later_run(any_pool, start_server, restore):
    backup = any_pool.with_name("backup")
    server = start_server("-e", any_pool, "-m", 8)
    server.connect().set_many(OLD)
    server.kill()
    try:
        os.setxattr(any_pool, "user.test", b"")
    except OSError:
        pytest.skip("this file system has no extended attributes")
    run("cp", "-a", any_pool, backup)
    replace_old_with_new(server.start().connect())
    server.kill()
    write_over(any_pool, backup, restore)

    client = server.start().connect()
    assert (last_start(client), client.get_many([*OLD, *NEW])) == ("rebuilt", OLD)
    assert last_start(server.crash_and_restart()) == "after_crash"


def test_a_copy_that_was_read_during_writes_gets_an_index_that_fits_its_log(any_pool, start_server):
    """A copier reads the index, which comes first, before the log."""
    server = start_server("-e", any_pool, "-m", 8, "-t", 1)
    client = server.connect()
    client.set_many(OLD)
    early = any_pool.read_bytes()
    client.set_many({key: b"later" for key in OLD})
    log_start = early.index(b"old:0old 0")
    server.kill()
    with any_pool.open("r+b") as file:
        file.write(early[:log_start])

    client = server.start().connect()
    assert last_start(client) == "rebuilt" and client.get_many(OLD).keys() == OLD.keys()
    server.stop()
    assert run_tool("check", any_pool).status == 0


def test_what_leaves_the_bytes_alone_costs_no_rebuild(any_pool, start_server):
    server = start_server("-e", any_pool, "-m", 8)
    server.connect().set_many(NEW)
    server.kill()
    run("cp", "-a", any_pool, any_pool.with_name("backup"))
    any_pool.chmod(0o640)
    any_pool.touch()
    any_pool.rename(any_pool.with_name("away")).rename(any_pool)
    assert run_tool("check", any_pool).status == 0
    drop_cached_pages(any_pool)
    client = server.start().connect()
    assert (last_start(client), client.get_many(NEW)) == ("after_crash", NEW)


def test_every_death_under_load_resumes(any_pool, start_server, rng):
    server = start_server("-e", any_pool, "-m", 8, "--durability", "always")
    burst = b"".join(storage_request(b"set", key, bytes(200)) for key in NEW)
    for _ in range(30):
        for _ in range(rng.randint(1, 4)):
            server.connect().send(burst)
        death = rng.choice([signal.SIGKILL, signal.SIGALRM])
        os.kill(server.pid, death)
        server.wait_for_exit(-death)
        assert last_start(server.start().connect()) == "after_crash"


def test_a_writeback_that_failed_after_the_kill(disk_pool, faults, start_server):
    server = start_server("-e", disk_pool, "-m", 8, environment=faults.environment)
    server.connect().set_many(NEW)
    server.kill()
    faults.fail_once("writeback")
    assert server.run_to_exit()[0] == 71 and "its disk has failed" in server.log()
    client = server.start().connect()
    assert (last_start(client), client.get_many(NEW)) == ("rebuilt", NEW)
