"""A start that drops over half of a pool's items keeps the old file, and there is a way back."""

import os
import pwd
import re
import stat
import subprocess
import time

import pytest

from support.files import files_beside, needs_root
from support.server import IS_ROOT, run_tool
from support.waiting import assert_item_count, exact_item_count, wait_until, wait_until_asleep

KEYS = [b"key:%d" % number for number in range(12_000)]
SLIPS = {"size": ["-m", 4], "downtime": ["--max-downtime", "1h"],
         "all": ["-m", 8, "--index", "pmap", "--max-downtime", "1h"]}
each_slip = pytest.mark.parametrize("slip", SLIPS.values(), ids=SLIPS)


@pytest.fixture
def pool(disk_pool):
    return disk_pool


def previous_of(pool):
    return pool.with_name(pool.name + ".previous")


def suffixes_beside(pool):
    return sorted(name.removeprefix(pool.name) for name in files_beside(pool))


@pytest.fixture
def later(new_server, faults, pool):
    """Makes a server whose clock is two hours ahead of the last one's."""
    hours = iter(range(2, 10_000, 2))

    def make(*flags, path=pool, **options):
        faults.set_clock_offset(3600 * next(hours))
        return new_server("-e", path, "-t", 1, *flags, environment=faults.environment, **options)

    return make


def fill(server, keys=KEYS):
    """12 MiB. Returns what is there when the server is killed."""
    client = server.start().connect()
    client.set_many({b"deleted": b"v", keys[0]: b"overwritten"})
    client.set_many({key: key.ljust(1000) for key in keys})
    assert client.command(b"delete deleted") == b"DELETED"
    hits = client.gets_many(keys)
    assert len(hits) == len(keys)
    server.kill()
    return hits


@pytest.fixture
def contents(later):
    return fill(later("-m", 20))


def go_back(log):
    """Does as the log says, and returns the flags that it says to leave out."""
    command, flags = re.search(r"run `(.*)`, and start it without (.*)", log).groups()
    subprocess.run(command, shell=True, check=True)
    return flags.split(" and ")


def served(server):
    hits = server.start().connect().gets_many([b"deleted", *KEYS])
    server.stop()
    return hits


@each_slip
@pytest.mark.parametrize("index", ["dash", "cuckoo"])
def test_the_log_says_how_many_went_and_the_way_back_works(later, pool, slip, index):
    contents = fill(later("-m", 20, "--index", index))
    server = later(*slip).start()
    client = server.connect()
    left = exact_item_count(client)
    assert client.stats("pool")["last_stop_unclean"] == 1
    server.stop()
    dropped = int(re.search(r"warning: this start drops (\d+) ", server.log())[1])
    assert len(KEYS) // 2 < dropped <= len(KEYS) - left < dropped + 1000
    assert suffixes_beside(pool) == [".previous"]
    assert run_tool("check", previous_of(pool)).status == 0

    assert go_back(server.log()) == [word for word in slip if str(word).startswith("-")]
    client = later().start().connect()
    assert client.gets_many([b"deleted", *KEYS]) == contents
    assert (client.stats()["limit_maxbytes"], client.stats("index")["engine"]) == (20 << 20, index)
    assert suffixes_beside(pool) == []


@each_slip
def test_going_back_with_the_same_flags_loses_nothing_and_repeats_no_cas_id(contents, later, slip):
    ids = []
    for flags in slip, slip, []:
        server = later(*flags).start()
        client = server.connect()
        client.set(b"counter", b"v")
        ids.append(client.gets(b"counter").cas)
        server.stop()
        if flags:
            go_back(server.log())
    assert served(later()) == contents
    assert ids == sorted(set(ids)) and ids[0] > contents[KEYS[-1]].cas


def test_the_ids_of_a_successor_that_was_restarted_do_not_return(contents, later):
    def issue(server):
        client = server.start().connect()
        client.set(b"counter", b"v")
        cas = client.gets(b"counter").cas
        server.stop()
        return cas

    slipped = later("-m", 4)
    ids = [issue(slipped), issue(later()), issue(later())]
    go_back(slipped.log())
    assert issue(later()) > max(ids)


def test_a_size_slip_names_the_downtime_that_would_apply_by_then(contents, later):
    server = later("-m", 4, "--max-downtime", "3h").start()
    assert server.connect().stats("pool")["last_start"] == "resized_with_evictions"
    server.stop()
    assert go_back(server.log()) == ["-m", "--max-downtime"]


def test_an_outage_that_becomes_too_long_during_the_start(contents, later, faults, pool):
    server = later("--max-downtime", "3h", "--index", "clevel")
    with faults.syncs_hang():
        server.spawn()
        wait_until_asleep(server.pid)
        faults.set_clock_offset(100 * 3600)
    wait_until(lambda: "is listening on" in server.log(), "the server listens")
    assert server.connect().stats("pool")["last_start"] == "emptied"
    server.stop()
    go_back(server.log())
    assert served(later()) == contents


def test_nothing_is_kept_of_a_small_loss_or_an_empty_pool(contents, later, pool):
    server = later("-m", 11).start()
    client = server.connect()
    assert client.stats("pool")["last_start"] == "resized_with_evictions"
    assert client.command(b"flush_all") == b"OK"
    client.set(b"brief", b"v", ttl=60)
    server.stop()
    assert "warning" not in server.log() + later("--max-downtime", "1h").start().log()
    assert suffixes_beside(pool) == []


def test_further_slips_do_not_displace_what_the_first_has_kept(contents, later, pool):
    first = later("-m", 6).start()
    first.stop()
    for _ in range(3):
        server = later("--max-downtime", "1h").start()
        server.connect().set(b"k", b"v")
        server.kill()
        assert f"{previous_of(pool)} holds more, {len(KEYS)} items, and stays" in server.log()
        assert suffixes_beside(pool) == [".previous"]
    go_back(first.log())
    assert served(later()) == contents


def test_a_pool_that_was_filled_again_does_displace_it(contents, later, pool):
    newer = fill(later("--max-downtime", "1h"), KEYS[:9000])
    server = later("--max-downtime", "1h").start()
    server.stop()
    assert suffixes_beside(pool) == [".previous"]
    go_back(server.log())
    assert served(later()) == newer


@pytest.mark.parametrize("make", [
    lambda path: path.write_text("notes"), lambda path: path.mkdir(),
    lambda path: path.symlink_to("cache.pool")], ids=["file", "folder", "link"])
def test_something_else_of_that_name_is_left_alone(contents, later, pool, make):
    make(previous_of(pool))
    before = previous_of(pool).lstat()
    assert re.search("not kept, since .* is in the way", later("-m", 4).start().log())
    assert previous_of(pool).lstat()[:3] == before[:3]
    assert suffixes_beside(pool) == [".previous"]


def test_one_that_is_being_served_is_left_alone(contents, later, pool):
    fill(later("--max-downtime", "1h"))
    client = later(path=previous_of(pool)).start().connect()
    assert "is in use" in later("-m", 4).start().log()
    assert client.gets_many(KEYS) == contents and client.stats("pool")["file"] == "in_place"


@each_slip
def test_links_owners_permissions_and_odd_names(later, pool, folder, slip):
    pool = pool.with_name("it's a pool")
    contents = fill(later("-m", 20, path=pool))
    pool.chmod(0o640)
    if IS_ROOT:
        os.chown(pool, 12345, 54321)
    owner = pool.stat().st_uid, pool.stat().st_gid
    link = folder / "link"
    link.symlink_to(pool)
    server = later(*slip, path=link).start()
    server.stop()
    for status in pool.stat(), previous_of(pool).stat():
        assert (status.st_uid, status.st_gid, stat.S_IMODE(status.st_mode)) == (*owner, 0o640)
    go_back(server.log())
    assert link.is_symlink() and served(later(path=link)) == contents


def test_without_hard_links_the_copy_gets_the_owner_and_permissions(contents, later, pool, faults):
    faults.deny("link")
    pool.chmod(0o640)
    if IS_ROOT:
        os.chown(pool, 12345, 54321)
    old = pool.stat()
    later("-m", 4).start().stop()
    copy = previous_of(pool).stat()
    assert copy.st_ino != old.st_ino
    assert (copy.st_uid, copy.st_gid, stat.S_IMODE(copy.st_mode)) == (old.st_uid, old.st_gid, 0o640)


@needs_root
def test_a_folder_that_cannot_be_written_does_not_stop_the_start(contents, new_server, pool):
    pool.parent.chmod(0o755)
    os.chown(pool, pwd.getpwnam("nobody").pw_uid, -1)
    # The pool's last time is two hours ahead of this one's, which counts as an outage too.
    server = new_server("-e", pool, "--max-downtime", "1h", user="nobody")
    assert server.start().connect().get(KEYS[0]) is None
    assert re.search(f"drops {len(KEYS)} items.*not kept, since .*Permission denied", server.log())


@each_slip
def test_on_tmpfs_it_says_that_nothing_is_kept(later, tmpfs_pool, slip):
    fill(later("-m", 20, path=tmpfs_pool))
    log = later(*slip, path=tmpfs_pool).start().log()
    assert re.search(r"drops \d+ .*not kept, since it is not on a disk", log)
    assert suffixes_beside(tmpfs_pool) == []


@pytest.fixture
def small_disk(cleanup, pool):
    """A folder on a file system of 100 MiB."""
    image, mount_point = pool.with_name("image"), pool.with_name("mounted")
    mount_point.mkdir()
    subprocess.run(["/sbin/mkfs.ext4", "-q", "-m", "0", image, "100M"], check=True)
    if subprocess.run(["mount", "-o", "loop", image, mount_point]).returncode != 0:
        pytest.skip("cannot mount an image")
    cleanup.callback(subprocess.run, ["umount", mount_point], check=True)
    return mount_point


def leave_free(folder, mebibytes):
    room = os.statvfs(folder)
    with open(folder / "ballast", "wb") as ballast:
        os.posix_fallocate(ballast.fileno(), 0, room.f_bavail * room.f_frsize - (mebibytes << 20))


@needs_root
@each_slip
def test_without_ample_room_it_says_that_nothing_is_kept(small_disk, later, slip):
    pool = small_disk / "cache.pool"
    fill(later("-m", 20, path=pool))
    leave_free(small_disk, 14)
    log = later(*slip, path=pool).start().log()
    assert re.search(r"drops \d+ .*not kept, since that would leave the file system less", log)
    assert suffixes_beside(pool) == ["ballast"]


@needs_root
def test_the_room_of_an_earlier_one_is_used_or_pointed_out(small_disk, later):
    pool = small_disk / "cache.pool"
    fill(later("-m", 20, path=pool))
    newer = fill(later("--max-downtime", "1h", path=pool))
    leave_free(small_disk, 18)
    server = later("-m", 24, path=pool)
    assert server.run_to_exit()[0] > 0 and f"or remove {previous_of(pool)}" in server.log()
    server = later("--max-downtime", "1h", path=pool).start()
    server.stop()
    go_back(server.log())
    assert served(later(path=pool)) == newer


def test_a_crash_before_the_new_file_has_its_name_is_undone(contents, later, pool):
    os.link(pool, f"{pool}.previous-pending")
    assert served(later()) == contents and suffixes_beside(pool) == []


def test_a_crash_after_that_is_finished(contents, later, pool):
    later("-m", 4).start().stop()
    previous_of(pool).rename(f"{pool}.previous-pending")
    server = later().start()
    server.stop()
    assert suffixes_beside(pool) == [".previous"]
    subprocess.run(re.search("go back to it with `(.*)`", server.log())[1], shell=True, check=True)
    assert served(later()) == contents


@each_slip
def test_no_kill_loses_the_items(contents, later, pool, rng, slip):
    began = time.monotonic()
    later(*slip).start().kill()
    seconds = time.monotonic() - began
    outcomes = []
    while len(outcomes) < 8 or len(set(outcomes)) < 2:
        assert len(outcomes) < 200
        if not outcomes or outcomes[-1]:
            previous_of(pool).rename(pool)
        server = later(*slip)
        server.spawn()
        time.sleep(rng.uniform(0, 1.5 * seconds))
        server.kill()
        later().start().kill()
        assert suffixes_beside(pool) in ([], [".previous"])
        outcomes.append(previous_of(pool).exists())
    assert served(later(path=previous_of(pool) if outcomes[-1] else pool)) == contents


def test_an_engine_that_has_no_room_evicts_from_a_copy(later, pool):
    server = later("-m", 4, "--index", "cuckoo").start()
    client = server.connect()
    client.ask(b"".join(b"ms %x 0 q\r\n\r\n" % number for number in range(175_000)))
    before = exact_item_count(client)
    server.stop()
    old_file = pool.with_name("old")
    os.link(pool, old_file)

    server = later("--index", "clevel").start()
    assert server.connect().stats("pool")["last_start"] == "rebuilt_with_evictions"
    counts = re.search(r"kept (\d+) items and evicted (\d+)", server.log())
    kept, evicted = map(int, counts.groups())
    assert kept + evicted == before and previous_of(pool).exists() == (evicted > kept)
    assert_item_count(later("-M", path=old_file).start().connect(), before)
