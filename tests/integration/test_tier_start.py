"""What a start does with each kind of file at ext_path, and with the tier's words."""

import fcntl
import os
import shutil

import pytest

from support.files import needs_root
from support.tier import (MIB, assert_all_there, assert_no_trouble, delete_all, demote, fingerprint,
                          hits_of, items_in_tier, store_in_tier, tier_flags, tier_of, values_of)

COLD = values_of(200)
HOT = {b"hot": b"in the pool"}
SIZE = "32m"


@pytest.fixture
def pool(tmpfs_pool):
    return tmpfs_pool


@pytest.fixture
def tier(pool):
    return tier_of(pool)


@pytest.fixture
def stopped(start_server, pool):
    server = start_server(*tier_flags(pool, size=SIZE))
    client = server.connect()
    store_in_tier(client, COLD)
    client.set_many(HOT)
    server.stop()
    return server


@pytest.fixture
def harmless_refusal(refusal, pool):
    def run(*flags, **options):
        before = fingerprint(pool.parent)
        line = refusal(*flags, **options)
        assert fingerprint(pool.parent) == before
        return line

    return run


@pytest.mark.parametrize("contents", [None, b"", bytes(MIB), bytes(range(256)) * 5000],
                         ids=["missing", "empty", "blank", "unknown"])
def test_a_file_that_is_no_tier_is_made_anew(stopped, harmless_refusal, pool, tier, contents):
    tier.unlink() if contents is None else tier.write_bytes(contents)
    line = harmless_refusal(*tier_flags(pool, size=SIZE), "-M")
    assert str(tier) in line and "-M" in line
    client = stopped.start().connect()
    assert client.get_many(COLD | HOT) == HOT and items_in_tier(client) == 0
    assert client.stats("tier")["lost_items"] == len(COLD) and str(tier) in stopped.log()
    assert tier.stat().st_blocks * 512 >= tier.stat().st_size == 32 * MIB
    newer = values_of(100, version=1)
    store_in_tier(client, newer)
    assert stopped.crash_and_restart().get_many(COLD) == newer


def test_a_pool_is_not_taken_for_a_tier(stopped, harmless_refusal, pool):
    for own_pool in pool, pool.with_name("other.pool"):
        line = harmless_refusal("-e", own_pool, "-m", 4, "-o", f"ext_path={pool}:{SIZE}")
        assert str(pool) in line and "pool" in line.replace(".pool", "")


def test_a_tier_is_not_taken_for_a_pool(stopped, harmless_refusal, tier):
    assert str(tier) in harmless_refusal("-e", tier)


def test_a_new_pool_and_its_tier_cannot_be_one_file(harmless_refusal, pool):
    assert str(pool) in harmless_refusal("-e", pool, "-m", 4, "-o", f"ext_path={pool}:{SIZE}")


def test_a_tier_that_another_server_uses(stopped, refusal, pool, tier):
    client = stopped.start().connect()
    other = pool.with_name("other.pool")
    line = refusal("-e", other, "-m", 4, "-o", f"ext_path={tier}:{SIZE}")
    assert str(tier) in line and ("in use" in line or "locked" in line) and not other.exists()
    assert_all_there(client, COLD)


def test_the_lock_is_the_one_that_memcached_takes(stopped, refusal, pool, tier):
    with tier.open("r+b") as file:
        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        assert str(tier) in refusal(*tier_flags(pool, size=SIZE))
    stopped.start()
    with tier.open("r+b") as file, pytest.raises(BlockingIOError):
        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def test_another_pools_tier(stopped, start_server, harmless_refusal, pool, tier):
    other = pool.with_name("other.pool")
    server = start_server(*tier_flags(other, size=SIZE))
    store_in_tier(server.connect(), values_of(200, version=1))
    server.stop()
    swapped = ["-e", pool, "-o", f"ext_path={tier_of(other)}:{SIZE}"]
    line = harmless_refusal(*swapped)
    assert str(tier_of(other)) in line and "another pool" in line
    # A pool without stubs has nothing to lose.
    assert delete_all(stopped.start().connect(), COLD) == len(COLD)
    stopped.stop()
    assert start_server(*swapped).connect().get_many(COLD | HOT) == HOT


def test_a_pool_with_stubs_needs_its_tier(stopped, start_server, harmless_refusal, pool, tier):
    line = harmless_refusal("-e", pool)
    assert str(tier) in line and "ext_path" in line and "--on-damage reset" in line
    server = start_server("-e", pool, "--on-damage", "reset")
    client = server.connect()
    assert client.get_many(COLD | HOT) == HOT
    assert client.store(b"add", b"key:0", b"again") == b"STORED"
    server.kill()
    for flags in ["-e", pool], tier_flags(pool, size=SIZE):
        server = start_server(*flags)
        assert server.connect().get_many(COLD | HOT) == HOT | {b"key:0": b"again"}
        server.stop()


def test_a_pool_without_stubs_does_not(stopped, start_server, pool):
    delete_all(stopped.start().connect(), COLD)
    stopped.stop()
    client = start_server("-e", pool).connect()
    assert client.get_many(COLD | HOT) == HOT and client.stats("tier") == {"files": 0}


def test_each_file_with_values_must_be_named(start_server, harmless_refusal, pool):
    second = pool.with_name("second.tier")
    server = start_server(*tier_flags(pool, f"ext_path={second}:{SIZE}", size=SIZE))
    store_in_tier(server.connect(), values_of(1500, 8000))
    server.stop()
    assert str(second) in harmless_refusal(*tier_flags(pool, size=SIZE))


def test_a_larger_size_keeps_all_and_makes_room(stopped, start_server, pool, tier):
    server = start_server(*tier_flags(pool, size="80m"), "-M")
    assert tier.stat().st_blocks * 512 >= tier.stat().st_size == 80 * MIB
    more = values_of(500, 100_000, b"more")
    server.connect().set_many(more)
    assert_all_there(server.crash_and_restart(), COLD | HOT | more)


def test_a_smaller_size_drops_pages(stopped, start_server, harmless_refusal, pool, tier):
    more = values_of(240, 100_000, b"more")
    store_in_tier(stopped.start().connect(), more)
    stopped.stop()
    line = harmless_refusal(*tier_flags(pool, size="16m"), "-M")
    assert str(tier) in line and "-M" in line
    server = start_server(*tier_flags(pool, size="16m"))
    client = server.connect()
    kept = hits_of(client, COLD | more)
    assert tier.stat().st_size == 16 * MIB and items_in_tier(client) == len(kept)
    assert 50 < len(kept & more.keys()) < 170
    assert client.stats("tier")["read_errors"] == client.stats()["badcrc_from_extstore"] == 0
    server.kill()
    # The pages that come back are empty, and no old stub may lead there.
    client = stopped.start().connect()
    assert hits_of(client, COLD | more) == kept
    assert_no_trouble(client)


def test_an_older_copy_of_the_pool_gets_what_the_tier_still_has(stopped, pool):
    gone = values_of(100, 100_000, b"gone")
    store_in_tier(stopped.start().connect(), gone)
    stopped.stop()
    older = shutil.copyfile(pool, pool.with_name("older"))
    client = stopped.start().connect()
    delete_all(client, gone)
    for version in range(1, 6):
        client.set_many(values_of(100, 100_000, b"gone", version))
    stopped.stop()
    older.rename(pool)
    client = stopped.start().connect()
    assert len(hits_of(client, gone)) < len(gone) and client.get_many(HOT) == HOT
    hits_of(client, COLD)
    delete_all(client, COLD | gone)
    store_in_tier(client, gone)
    assert_all_there(stopped.crash_and_restart(), gone)


def test_an_older_copy_of_the_pool_beside_a_tier_that_only_gained_values(stopped, pool):
    older = shutil.copyfile(pool, pool.with_name("older"))
    store_in_tier(stopped.start().connect(), values_of(100, prefix=b"later"))
    stopped.stop()
    older.rename(pool)
    client = stopped.start().connect()
    demote(client, len(COLD))
    assert_all_there(client, COLD)


@pytest.mark.parametrize("word", [
    "ext_path", "ext_path=", "ext_path=FILE", "ext_path=FILE:", "ext_path=:64m", "ext_path=FILE:64",
    "ext_path=FILE:64x", "ext_path=FILE:m", "ext_path=FILE:0m", "ext_path=FILE:-64m",
    "ext_path=FILE:14m", "ext_path=FILE:99999999999p", "ext_path=FILE:64m,ext_page_size=16",
    "ext_path=FILE:64m,ext_page_size=x", "ext_path=FILE:64m,ext_path=/.FILE:64m",
    pytest.param(",".join(f"ext_path=FILE{number}:16m" for number in range(17)), id="17 files")])
def test_a_bad_word_creates_nothing(harmless_refusal, pool, tier, word):
    line = harmless_refusal("-e", pool, "-m", 4, "-o", word.replace("FILE", str(tier)))
    assert "ext_" in line


def test_a_later_size_for_the_same_path_overrides_an_earlier_one(start_server, pool, tier):
    start_server("-e", pool, "-m", 4, "-o", f"ext_path={tier}:64m,ext_path={tier}:32m")
    assert tier.stat().st_size == 32 * MIB


def test_a_size_that_the_file_system_lacks(stopped, harmless_refusal, pool, tier):
    disk_mib = shutil.disk_usage(pool.parent).total >> 20
    if disk_mib == 0:
        pytest.skip("/dev/shm has no limit")
    # Neither may the pool be resized first, nor a new one be made.
    for path in pool, pool.with_name("new.pool"):
        line = harmless_refusal(*tier_flags(path, size=f"{2 * disk_mib}m", pool_mib=8))
        assert str(tier_of(path)) in line and "free" in line


def test_a_path_that_cannot_be_a_tier(harmless_refusal, pool, tier):
    fifo = pool.with_name("fifo")
    os.mkfifo(fifo)
    for path, cause in [(pool.parent, "directory"), (fifo, "regular file"),
                        (pool.parent / "missing/cache.tier", "No such file or directory")]:
        # Nor is the good one before it created.
        line = harmless_refusal(*tier_flags(pool, f"ext_path={path}:{SIZE}", size=SIZE))
        assert str(path) in line and cause in line


@needs_root
def test_a_tier_that_the_user_may_not_write(harmless_refusal, pool, folder):
    pool.parent.chmod(0o777)
    folder.chmod(0o755)
    line = harmless_refusal("-e", pool, "-m", 4, "-o", f"ext_path={folder}/tier:{SIZE}",
                            user="nobody")
    assert f"{folder}/tier" in line and "Permission denied" in line
    assert list(folder.iterdir()) == []


@pytest.mark.parametrize("ending, file_mib", [
    ("16m", 16), ("17M", 16), ("32m:compact", 32), ("64m,ext_page_size=8", 64),
    ("32m,ext_wbuf_size=1,ext_threads=2,ext_item_size=1,ext_item_age=60,ext_io_depth=4,"
     "ext_low_ttl=60,ext_recache_rate=100,ext_max_frag=0.5,ext_drop_unread,ext_compact_under=2,"
     "ext_drop_under=1,ext_max_sleep=1000,slab_automove_freeratio=0.1", 32)])
def test_memcacheds_words_are_accepted(start_server, pool, tier, ending, file_mib):
    client = start_server("-e", pool, "-m", 4, "-o", f"ext_path={tier}:{ending}").connect()
    assert tier.stat().st_size == file_mib * MIB and tier.stat().st_mode & 0o077 == 0
    store_in_tier(client, COLD)
    assert_all_there(client, COLD)


def test_a_file_keeps_its_page_size(stopped, start_server, pool):
    client = start_server(*tier_flags(pool, "ext_page_size=4", size=SIZE)).connect()
    assert client.stats()["extstore_pages_free"] + client.stats()["extstore_pages_used"] == 16
    assert_all_there(client, COLD)


def test_lokis_command_line(start_server, disk_pool):
    tier = tier_of(disk_pool)
    if shutil.disk_usage(tier.parent).free < 20 << 30:
        pytest.skip("it takes 9 GiB of the disk")
    server = start_server(
        "-m", 8192, f"--extended=modern,track_sizes,ext_path={tier}:9G,ext_wbuf_size=16",
        "-I", "5m", "-c", 16384, "-v")
    client = server.connect()
    assert tier.stat().st_size == 9 << 30 and client.stats("tier")["files"] == 1
    chunks = values_of(3, 4 * MIB)
    client.set_many(chunks)
    assert_all_there(client, chunks)
