"""A pool of format 1 gets the present format when it is first written to, and only then."""

import pytest

from formats.contents import ITEMS
from formats.test_released_formats import POOLS, assert_is_whole, sample  # noqa: F401 (a fixture)
from support.server import run_tool

PRESENT = "2"
MAGIC = b"stillcd\n"
SPARE = 36_864
ERA_CEILING = 192
VERSION, CHECKSUM = range(8, 12), range(64, 72)

one_sample = pytest.mark.parametrize("sample", ["format-1/stopped-dash.pool.xz"], indirect=True)
each_sample = pytest.mark.parametrize(
    "sample", [name for name in POOLS if name.startswith("format-1/")], indirect=True)
pytestmark = pytest.mark.usefixtures("sample")


def format_of(pool):
    return run_tool("info", pool).fields["format"]


def identities(pool):
    content = pool.read_bytes()
    root = content.index(MAGIC)
    return content[root:root + 72], content[root + SPARE:root + SPARE + 72]


@each_sample
def test_only_a_start_that_serves_upgrades(pool, start_server, refusal):
    before = pool.read_bytes()
    assert format_of(pool) == "1"
    assert run_tool("check", pool).status == 0
    assert "-I" in refusal("-e", pool, "-I", "3m")
    assert pool.read_bytes() == before

    start_server("-e", pool).kill()
    assert format_of(pool) == PRESENT
    first, second = identities(pool)
    assert first == second


@one_sample
@pytest.mark.parametrize("written", [
    [(SPARE, VERSION)], [(SPARE, CHECKSUM)], [(SPARE, VERSION), (SPARE, CHECKSUM)],
    [(SPARE, VERSION), (SPARE, CHECKSUM), (0, VERSION)],
    [(SPARE, VERSION), (SPARE, CHECKSUM), (0, CHECKSUM)]])
def test_an_upgrade_that_was_cut_short_is_finished(pool, start_server, written):
    content = bytearray(pool.read_bytes())
    start_server("-e", pool).stop()
    upgraded, _ = identities(pool)
    root = content.index(MAGIC)
    for copy, field in written:
        for offset in field:
            content[root + copy + offset] = upgraded[offset]
    pool.write_bytes(content)

    assert run_tool("check", pool).status == 0
    client = start_server("-e", pool).connect()
    assert client.stats("pool")["last_start"] == "after_clean_stop"
    assert_is_whole(client)
    assert identities(pool) == (upgraded, upgraded)


@one_sample
@pytest.mark.parametrize("copy", [0, SPARE])
def test_a_damaged_pool_is_upgraded_by_its_repair(pool, start_server, refusal, copy):
    content = bytearray(pool.read_bytes())
    content[content.index(MAGIC) + copy + 32] ^= 1
    pool.write_bytes(content)
    assert "identity is damaged" in refusal("-e", pool)
    assert pool.read_bytes() == content

    assert run_tool("check", "--repair", pool).status == 0
    assert format_of(pool) == PRESENT
    assert_is_whole(start_server("-e", pool).connect())


@one_sample
def test_a_new_pool_has_the_present_format(pool, start_server):
    pool.unlink()
    start_server("-e", pool).stop()
    assert format_of(pool) == PRESENT


@each_sample
@pytest.mark.parametrize("flags", [(), ("-m", 8), ("-M", "--index", "cuckoo")])
def test_old_cas_ids_stay_and_new_ones_follow_them_closely(pool, start_server, flags):
    content = pool.read_bytes()
    ceiling = int.from_bytes(content[content.index(MAGIC) + ERA_CEILING:][:6], "little")
    # Format 1 has issued no id this high, not even to an item that is gone by now.
    last = first = ceiling << 24
    server = start_server("-e", pool, *flags)
    for _ in range(3):
        client = server.crash_and_restart()
        assert_is_whole(client)
        client.set(b"item:1", ITEMS[b"item:1"].value)
        assert last < client.gets(b"item:1").cas < first + (1 << 24)
        last = client.gets(b"item:1").cas


@one_sample
def test_going_back_to_a_pool_of_format_1_keeps_the_ids_small(pool, disk_pool, start_server):
    def issue(*flags):
        server = start_server("-e", disk_pool, *flags)
        reply = server.connect().ask(b"ms k 1 c\r\nv\r\n")
        server.stop()
        return int(reply.removeprefix(b"HD c"))

    disk_pool.write_bytes(pool.read_bytes())
    of_successor = issue("--max-downtime", "1s")
    disk_pool.with_name("cache.pool.previous").rename(disk_pool)
    assert of_successor < issue() < of_successor + (1 << 41)
