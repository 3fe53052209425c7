"""What a release has stored opens whole in every later one.

If one of these fails, the code needs a migration. The samples are never made again.
"""

import lzma
import platform
from pathlib import Path

import pytest

from formats.contents import CAS_NOTE, CHOSEN_CAS, GONE, ITEMS, STALE, meta, read_items
from support.cli import Cli
from support.server import HOST, run_tool
from support.waiting import wait_until

SAMPLES = Path(__file__).parent
POOLS = [f"format-1/{name}.pool.xz" for name in (
    "stopped-dash", "stopped-clevel", "stopped-dash-lh", "stopped-pmap", "killed-dash")]
DUMPS = ["format-1/items.dump.xz"]


def unpacked(sample):
    return lzma.decompress((SAMPLES / sample).read_bytes())


@pytest.fixture(params=POOLS)
def sample(request, pool):
    """The name of the sample that now lies at `pool`."""
    if platform.machine() != "x86_64":
        pytest.skip("libpmemobj opens a pool only on the architecture that made it")
    pool.write_bytes(unpacked(request.param))
    return request.param


def assert_has_items(client):
    found = read_items(client, [*ITEMS, *GONE])
    assert found.keys() == ITEMS.keys()
    for key, item in ITEMS.items():
        assert found[key][:2] == item[:2], key
        assert found[key].expiry == pytest.approx(item.expiry, abs=30 if item.expiry else 0), key


def assert_is_whole(client):
    assert_has_items(client)
    assert client.gets(b"item:0").cas == int(client.get(CAS_NOTE))
    assert b"X" in client.command(b"mg " + STALE).split()
    for key, cas in CHOSEN_CAS.items():
        assert client.ask(meta(b"mg", key, b"c")) == b"HD c%d\r\n" % cas
    wait_until(lambda: client.stats("pool")["counts_exact"], "the items are counted")
    assert client.stats()["curr_items"] == len(ITEMS) + 2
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


@pytest.mark.parametrize("dump", DUMPS)
def test_a_dump_is_restored_whole(dump, server, client):
    Cli("--server", f"{HOST}:{server.port}")("restore", "--quiet", stdin=unpacked(dump))
    assert_has_items(client)
    assert client.stats()["curr_items"] == len(ITEMS)
