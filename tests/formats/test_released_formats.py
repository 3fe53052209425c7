"""What a release has stored opens whole in every later one.

If one of these fails, the code needs a migration. The samples are never made again.
"""

import lzma
import platform
from pathlib import Path

import pytest

from formats.contents import (CAS_NOTE, CHOSEN_CAS, GONE, GONE_FROM_TIER, IN_TIER, ITEMS, STALE,
                              TIER_ITEMS, meta, read_items)
from support.cli import Cli
from support.server import HOST, run_tool
from support.tier import assert_no_trouble, items_in_tier, tier_flags, tier_of
from support.waiting import wait_until

SAMPLES = Path(__file__).parent
POOLS = [f"format-{version}/{name}.pool.xz" for version in (1, 2) for name in (
    "stopped-dash", "stopped-clevel", "stopped-dash-lh", "stopped-pmap", "killed-dash")]
POOLS_WITH_A_TIER = ["format-2/stopped-with-tier.pool.xz", "format-2/killed-with-tier.pool.xz"]
DUMPS = ["format-1/items.dump.xz", "format-2/items.dump.xz"]


def unpacked(sample):
    return lzma.decompress((SAMPLES / sample).read_bytes())


@pytest.fixture(params=POOLS)
def sample(request, pool):
    """The name of the sample that now lies at `pool`."""
    if platform.machine() != "x86_64":
        pytest.skip("libpmemobj opens a pool only on the architecture that made it")
    pool.write_bytes(unpacked(request.param))
    return request.param


def assert_has_items(client, items=ITEMS):
    found = read_items(client, [*items, *GONE, GONE_FROM_TIER])
    assert found.keys() == items.keys()
    for key, item in items.items():
        assert found[key][:2] == item[:2], key
        assert found[key].expiry == pytest.approx(item.expiry, abs=30 if item.expiry else 0), key


def assert_is_whole(client, items=ITEMS):
    assert_has_items(client, items)
    assert client.gets(b"item:0").cas == int(client.get(CAS_NOTE))
    assert b"X" in client.command(b"mg " + STALE).split()
    for key, cas in CHOSEN_CAS.items():
        assert client.ask(meta(b"mg", key, b"c")) == b"HD c%d\r\n" % cas
    wait_until(lambda: client.stats("pool")["counts_exact"], "the items are counted")
    assert client.stats()["curr_items"] == len(items) + 2
    assert client.stats("pool")["damage_found"] == 0


def test_a_pool_opens_whole_and_goes_on_serving(sample, pool, start_server):
    assert run_tool("check", pool).status == 0
    server = start_server("-e", pool)
    client = server.connect()
    # A rebuild would hide that an index is no longer understood.
    last_start = "rebuilt" if "killed" in sample else "after_clean_stop"
    assert client.stats("pool")["last_start"] == last_start
    assert f"-{client.stats('index')['engine']}.pool" in sample
    assert_is_whole(client)

    client.set(b"item:1", ITEMS[b"item:1"].value)
    assert client.gets(b"item:1").cas > client.gets(CAS_NOTE).cas
    assert_is_whole(server.crash_and_restart())
    server.stop()
    assert run_tool("check", pool).status == 0


@pytest.mark.parametrize("flags", [("--index", "cuckoo"), ("-m", 8)], ids=["engine", "size"])
def test_a_pool_is_converted_whole(sample, pool, start_server, flags):
    assert_is_whole(start_server("-e", pool, *flags).connect())


@pytest.mark.parametrize("sample", POOLS_WITH_A_TIER, indirect=True)
@pytest.mark.parametrize("flags", [(), ("--index", "cuckoo")], ids=["as it is", "converted"])
def test_a_pool_with_a_tier_opens_whole_and_goes_on_serving(sample, pool, start_server, flags):
    tier_of(pool).write_bytes(unpacked(sample.replace(".pool", ".tier")))
    server = start_server(*tier_flags(pool, "ext_item_age=1", size="16m"), *flags)
    client = server.connect()
    assert items_in_tier(client) == IN_TIER
    assert_is_whole(client, ITEMS | TIER_ITEMS)
    assert_no_trouble(client)

    client.set(b"cold:0", TIER_ITEMS[b"cold:0"].value)
    wait_until(lambda: client.stats("tier")["demoted_items"] > 0, "the new value is in the tier")
    client = server.crash_and_restart()
    assert_is_whole(client, ITEMS | TIER_ITEMS)
    assert_no_trouble(client)
    server.stop()
    assert run_tool("check", pool).status == 0


@pytest.mark.parametrize("dump", DUMPS)
def test_a_dump_is_restored_whole(dump, server, client):
    Cli("--server", f"{HOST}:{server.port}")("restore", "--quiet", stdin=unpacked(dump))
    assert_has_items(client)
    assert client.stats()["curr_items"] == len(ITEMS)
