"""Values in the tier outlast a stop, a kill, a rebuild, a resize and a repair of the pool."""

import shutil

import pytest

from support.server import ENGINES, run_tool, start_like
from support.tier import (HEADER_BYTES, MIB, assert_all_there, assert_no_trouble, demote,
                          flip_value, hits_of, items_in_tier, store_in_tier, tier_flags, tier_of,
                          values_of)

VALUES = values_of(500) | values_of(3, 300_000, b"large")


@pytest.fixture
def pool(tmpfs_pool):
    return tmpfs_pool


@pytest.fixture
def contents(start_server, pool):
    """All in the tier of a pool of 8 MiB, whose server was killed."""
    server = start_server(*tier_flags(pool, pool_mib=8))
    client = server.connect()
    client.set(b"flagged", bytes(1000), flags=7, ttl=100_000)
    client.set_many(VALUES)
    demote(client, len(VALUES) + 1)
    assert client.command(b"delete key:0") == b"DELETED"
    hits = client.gets_many([*VALUES, b"flagged"])
    server.kill()
    return hits


def assert_kept(client, contents):
    is_same = client.gets_many([*VALUES, b"flagged"]) == contents
    assert is_same and items_in_tier(client) == len(contents)
    assert 0 < int(client.command(b"mg flagged t").removeprefix(b"HD t")) <= 100_000
    assert_no_trouble(client)


def as_after_a_power_cut(pool):
    """A copy has only its log to go by."""
    shutil.copyfile(pool, pool.with_name("copy")).rename(pool)


def test_every_kind_of_start_keeps_them_and_reads_only_the_header(start_server, pool, faults,
                                                                  engine):
    server = start_server(*tier_flags(pool), "--index", engine, environment=faults.environment)
    client = server.connect()
    store_in_tier(client, VALUES)
    faults.record_calls(tier_of(pool))
    for number, start in enumerate(["after_crash", "rebuilt", "after_clean_stop"]):
        assert client.command(b"delete key:%d" % number) == b"DELETED"
        assert client.command(b"touch key:1%d 100000" % number) == b"TOUCHED"
        client.set(b"key:2%d" % number, b"short")
        hits = client.gets_many(VALUES)
        server.stop() if start == "after_clean_stop" else server.kill()
        if start == "rebuilt":
            as_after_a_power_cut(pool)
        earlier = len(faults.calls("read"))
        client = server.start().connect()
        assert client.stats("pool")["last_start"] == start_like(start, engine)
        assert items_in_tier(client) == len(VALUES) - 2 * (number + 1)
        assert all(call.offset + call.size <= HEADER_BYTES
                   for call in faults.calls("read")[earlier:])
        is_same = client.gets_many(VALUES) == hits
        assert is_same and client.command(b"mg key:1%d t" % number) != b"HD t-1"
    assert_no_trouble(client)


def test_a_deleted_or_flushed_value_stays_so_after_its_log_is_cleaned(start_server, pool):
    server = start_server(*tier_flags(pool))
    client = server.connect()
    store_in_tier(client, VALUES)
    assert client.ask(b"delete key:0\r\nflush_prefix large\r\n") == b"DELETED\r\nOK\r\n"
    for _ in range(3):
        client.set_many(values_of(600, 8000, b"later"))
    server.kill()
    as_after_a_power_cut(pool)
    assert hits_of(server.start().connect(), VALUES) == values_of(500).keys() - {b"key:0"}


def test_without_a_pool_file_each_start_is_empty(start_server, pool):
    server = start_server("-m", 4, "-o", f"ext_path={tier_of(pool)}:64m")
    for _ in range(2):
        client = server.connect()
        assert client.get_many(VALUES) == {} and items_in_tier(client) == 0
        store_in_tier(client, VALUES)
        assert_all_there(client, VALUES)
        assert_no_trouble(client)
        server.crash_and_restart()


@pytest.mark.parametrize("pool_mib, flags", [(4, []), (32, []), (8, ["--index", ENGINES[1]]),
                                             (16, ["-M", "--index", ENGINES[-1]])])
def test_another_size_or_engine_of_the_pool(contents, start_server, pool, pool_mib, flags):
    server = start_server(*tier_flags(pool, pool_mib=pool_mib), *flags)
    client = server.connect()
    assert client.stats()["limit_maxbytes"] == pool_mib * MIB
    assert_kept(client, contents)
    # If the table of pages were lost, these would be written over them.
    demote(client, len(contents))
    assert_kept(server.crash_and_restart(), contents)


def test_a_repair_that_writes_the_pool_anew(contents, start_server, refusal, pool):
    flip_value(pool, b"PMEMOBJ", 24)
    assert "check --repair" in refusal(*tier_flags(pool, pool_mib=8))
    assert run_tool("check", pool, "--repair").status == 0
    assert run_tool("check", pool).fields["result"] == "sound"
    client = start_server(*tier_flags(pool, pool_mib=8)).connect()
    demote(client, len(contents))
    assert_kept(client, contents)


def test_a_repair_of_the_log(contents, start_server, refusal, pool):
    server = start_server(*tier_flags(pool, pool_mib=8), "-t", 1)
    server.connect().set_many({b"victim": b"<victim>", **values_of(100, 400, b"later")})
    server.kill()
    flip_value(pool, b"<victim>", 1)
    as_after_a_power_cut(pool)
    assert "the log is damaged" in refusal(*tier_flags(pool, pool_mib=8))
    assert run_tool("check", pool, "--repair", "--keep-older").status == 0
    assert_kept(server.start().connect(), contents)


def test_several_files_share_the_values_and_may_be_named_in_any_order(start_server, pool):
    paths = [pool.with_name(f"{number}.tier") for number in range(3)]
    words = [f"ext_path={path}:32m" for path in paths]
    values = values_of(3000, 8000)
    server = start_server("-e", pool, "-m", 4, "-o", ",".join(words))
    client = server.connect()
    store_in_tier(client, values)
    assert client.stats("tier")["files"] == 3
    assert all(path.read_bytes().count(b"<key:") > len(values) // 10 for path in paths)
    server.kill()
    # With one more, and an -o for each.
    words = [f"ext_path={tier_of(pool)}:16m", *reversed(words)]
    client = start_server("-e", pool, *(flag for word in words for flag in ("-o", word))).connect()
    assert_all_there(client, values)
    assert client.stats("tier")["files"] == 4
    assert_no_trouble(client)


def test_a_tier_that_was_moved_is_known_by_its_header(contents, start_server, pool):
    moved = tier_of(pool).rename(pool.with_name("moved"))
    server = start_server("-e", pool, "-o", f"ext_path={moved}:64m")
    assert_kept(server.connect(), contents)
    server.stop()
    fields = run_tool("check", pool).fields
    assert fields["result"] == "sound" and "warning" not in fields


def test_a_tier_can_be_added_to_a_pool_that_has_items(start_server, pool):
    server = start_server("-e", pool, "-m", 4)
    server.connect().set_many(VALUES)
    server.kill()
    client = start_server(*tier_flags(pool), "-M").connect()
    demote(client, len(VALUES))
    assert_all_there(client, VALUES)
