"""A tier on real file systems, which fill up, fail, and have a page cache."""

import pytest

from media.volume import run
from support.files import files_beside
from support.tier import (MIB, assert_all_there, assert_no_trouble, hits_of, store_in_tier,
                          tier_flags, tier_of, values_of)

COLD = values_of(200)
BURST = values_of(1500, 8000, b"burst")


def on_volume(pool, volume, size="32m"):
    return ["-e", pool, "-m", 4, "-o", f"ext_path={tier_of(volume.pool)}:{size}"]


@pytest.mark.parametrize("is_direct", [True, False])
def test_the_tier_stays_out_of_the_page_cache(start_server, disk_pool, faults, is_direct):
    if not is_direct:
        faults.deny("direct_io")
    client = start_server(*tier_flags(disk_pool), environment=faults.environment).connect()
    values = values_of(3000, 8000) | values_of(20, 500_000, b"large")
    client.set_many(values)
    assert_all_there(client, values)
    cached = run("fincore", "--bytes", "--noheadings", "--output", "RES", tier_of(disk_pool))
    assert int(cached) < 2 * MIB


@pytest.mark.parametrize("kind", ["ext4", "xfs", "btrfs"])
def test_demoted_values_outlast_a_new_mount(new_volume, start_server, tmpfs_pool, kind):
    volume = new_volume(kind)
    server = start_server(*on_volume(tmpfs_pool, volume))
    store_in_tier(server.connect(), COLD)
    # A stub must not wait for the file system to write anything more.
    if kind != "btrfs":
        volume.fail()
    server.kill()
    volume.unmount()
    volume.mount()
    client = server.start().connect()
    assert_all_there(client, COLD)
    assert_no_trouble(client)


def test_a_file_system_that_fills_up_later_costs_nothing(new_volume, start_server, tmpfs_pool):
    volume = new_volume("ext4")
    server = start_server(*on_volume(tmpfs_pool, volume))
    volume.fill()
    server.connect().set_many(BURST)
    client = server.crash_and_restart()
    assert_all_there(client, BURST)
    assert_no_trouble(client)


@pytest.mark.parametrize("trouble, cause", [("full", "free"), ("read-only", "Read-only")])
def test_a_file_system_that_cannot_take_the_tier(new_volume, refusal, tmpfs_pool, trouble, cause):
    volume = new_volume("ext4")
    if trouble == "full":
        volume.fill(leaving_mib=20)
    else:
        run("mount", "-o", "remount,ro", volume.path)
    before = files_beside(volume.pool)
    line = refusal(*on_volume(tmpfs_pool, volume))
    assert str(tier_of(volume.pool)) in line and cause in line
    assert files_beside(volume.pool) == before and list(tmpfs_pool.parent.iterdir()) == []


def test_a_file_system_with_room_for_the_pool_or_the_tier_but_not_both(new_volume, refusal):
    volume = new_volume("ext4")
    volume.fill(leaving_mib=40)
    assert "free" in refusal(*tier_flags(volume.pool, size="32m", pool_mib=24))
    assert files_beside(volume.pool) == ["filler"] and not volume.pool.exists()


def test_a_disk_that_is_pulled_leaves_the_pool_serving(new_volume, start_server, tmpfs_pool):
    volume = new_volume("ext4")
    server = start_server(*on_volume(tmpfs_pool, volume))
    client = server.connect()
    store_in_tier(client, COLD)
    volume.fail()
    assert hits_of(client, COLD) == set()
    client.set_many(BURST)
    assert hits_of(client, BURST) >= set(list(BURST)[-100:])
    stats = client.stats("tier")
    assert stats["read_errors"] > 0 and stats["write_errors"] > 0 and stats["failing_files"] == 1
