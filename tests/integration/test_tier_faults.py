"""A bad tier costs only its own values."""

import os
import shutil

import pytest

from support.binary import BinaryClient, Op, Status, packet
from support.client import OUT_OF_MEMORY, storage_request
from support.server import run_tool
from support.tier import (HEADER_BYTES, assert_all_there, assert_no_trouble, delete_all, demote,
                          flip_value, hits_of, store_in_tier, tier_flags, tier_of, uses_direct_io,
                          values_of)
from support.waiting import wait_until

COLD = values_of(100)
HOT = {b"hot": b"in the pool"}
BURST = values_of(1500, 8000, b"burst")


@pytest.fixture
def pool(tmpfs_pool):
    return tmpfs_pool


@pytest.fixture
def tier(pool):
    return tier_of(pool)


@pytest.fixture
def start(start_server, pool, faults):
    def run(*flags):
        server = start_server(*tier_flags(pool, size="32m"), *flags, environment=faults.environment)
        client = server.connect()
        store_in_tier(client, COLD)
        client.set_many(HOT)
        return server, client

    return run


def only(values, *numbers):
    return {key: value for key, value in values.items() if int(key.split(b":")[1]) in numbers}


def assert_logged(server, tier, since):
    wait_until(lambda: str(tier) in server.log()[len(since):], "the log names the file")


@pytest.mark.parametrize("denied", [None, "io_setup"])
def test_a_read_error_deletes_its_value_and_no_other(start, faults, tier, denied):
    if denied:
        faults.deny(denied)
    server, client = start()
    log, unlucky = server.log(), only(COLD, *range(50))
    with faults.file_fails(tier, "reads"):
        assert client.get_many([*unlucky, *HOT]) == HOT
    stats = client.stats("tier")
    assert stats["read_errors"] >= 50 and (stats["lost_items"], stats["items"]) == (50, 50)
    assert_logged(server, tier, log)
    assert len(server.log().splitlines()) - len(log.splitlines()) < 10
    assert client.store(b"add", b"key:0", b"again") == b"STORED"
    expected = only(COLD, *range(50, 100)) | {b"key:0": b"again"}
    assert client.get_many(COLD) == expected
    assert server.crash_and_restart().get_many(COLD) == expected


def test_each_command_takes_an_unreadable_value_for_a_miss(start, faults, tier):
    server, client = start()
    with faults.file_fails(tier, "reads"):
        for request, reply in [
                (b"gat 100 key:0", b"END"), (b"append key:1 0 0 1\r\n+", b"NOT_STORED"),
                (b"incr key:2 1", b"NOT_FOUND"), (b"mg key:3 v", b"EN"), (b"ma key:4", b"NF"),
                (b"mg key:5 v N30", b"VA 0 W\r\n"), (b"ms key:6 1 MA N0\r\n+", b"HD")]:
            assert client.ask(request + b"\r\n") == reply + b"\r\n", request
        binary = server.connect(kind=BinaryClient)
        assert binary.call(packet(Op.GET, b"key:7")).status == Status.NOT_FOUND
    assert client.get_many(only(COLD, *range(8))) == {b"key:5": b"", b"key:6": b"+"}


def test_a_flipped_bit_is_a_miss_and_is_counted(start, tier, engine):
    server, client = start("--index", engine)
    log, flipped = server.log(), only(COLD, 3, 50, 99)
    for value, position in zip(flipped.values(), (0, 1000, 1999)):
        flip_value(tier, value, position)
    assert hits_of(client, COLD) == COLD.keys() - flipped.keys()
    assert client.stats()["badcrc_from_extstore"] == client.stats("tier")["lost_items"] == 3
    assert client.stats("pool")["damage_found"] == 0
    assert_logged(server, tier, log)
    assert client.store(b"add", b"key:3", b"again") == b"STORED"


def test_check_warns_of_a_flipped_bit(start, pool, tier):
    server, _ = start()
    server.stop()
    flip_value(tier, COLD[b"key:7"], 100)
    status, fields, _ = run_tool("check", pool)
    assert (status, fields["result"]) == (0, "sound")
    assert fields["warning"].startswith("1 of those values cannot be read")
    assert hits_of(server.start().connect(), COLD | HOT) == (COLD | HOT).keys() - {b"key:7"}


@pytest.mark.parametrize("when", ["running", "stopped"])
def test_a_cut_file_keeps_what_lies_before_the_cut(start, tier, when):
    server, client = start()
    if when == "stopped":
        server.kill()
    contents = tier.read_bytes()
    starts = {key: contents.index(value) for key, value in COLD.items()}
    cut = sorted(starts.values())[50] // 4096 * 4096
    os.truncate(tier, cut)
    if when == "stopped":
        client = server.start().connect()
    assert hits_of(client, COLD | HOT) == {
        *HOT, *(key for key, start in starts.items() if start + len(COLD[key]) <= cut)}
    assert client.stats("tier")["lost_items"] >= 50
    client.set_many(BURST)
    assert hits_of(client, BURST)


def test_older_contents_written_over_the_file_yield_no_older_value(start, tier):
    _, client = start()
    older = tier.read_bytes()
    newer = values_of(100, version=1)
    delete_all(client, COLD)
    # Until the pages have been used again, so that new stubs point at where old values lay.
    for _ in range(10):
        demote(client, 0)
    store_in_tier(client, newer)
    with tier.open("r+b") as file:
        file.write(older)
    assert hits_of(client, newer) == set()
    assert client.stats("tier")["lost_items"] == len(newer)


def test_another_tiers_pages_yield_none_of_its_values(start, start_server, pool, tier):
    """Both were filled alike, so the same keys lie in about the same places."""
    _, client = start()
    other_pool = pool.with_name("other.pool")
    other = start_server(*tier_flags(other_pool, size="32m"))
    store_in_tier(other.connect(), values_of(100, version=1))
    other.stop()
    with tier.open("r+b") as file, tier_of(other_pool).open("rb") as source:
        file.seek(source.seek(HEADER_BYTES))
        shutil.copyfileobj(source, file)
    assert hits_of(client, COLD) == set()


@pytest.mark.parametrize("calls", ["writes", "syncs"])
def test_the_pool_evicts_while_the_file_cannot_be_written(start, faults, tier, calls):
    server, client = start()
    log = server.log()
    with faults.file_fails(tier, calls):
        client.set_many(BURST)
        stats = client.stats("tier")
        assert stats["write_errors"] > 0 and stats["failing_files"] == 1
        assert stats["items"] <= len(COLD) and client.stats()["evictions"] > 0
        assert hits_of(client, BURST) >= set(list(BURST)[-100:])
        hits_of(client, COLD)
    assert_logged(server, tier, log)
    assert client.stats("tier")["read_errors"] == client.stats()["badcrc_from_extstore"] == 0


def test_without_evictions_a_file_that_cannot_be_written_costs_nothing(start, faults, tier):
    server, client = start("-M")
    with faults.file_fails(tier, "writes"):
        replies = client.pipeline([storage_request(b"set", *item) for item in BURST.items()])
    assert set(replies) == {b"STORED", OUT_OF_MEMORY}
    stored = {key: BURST[key] for key, reply in zip(BURST, replies) if reply == b"STORED"}
    client = server.crash_and_restart()
    assert_all_there(client, COLD | HOT | stored)


def test_a_hung_file_holds_nobody_for_ever_and_is_used_again_later(start, faults, tier):
    """In one test, since each wait takes seconds."""
    server, client = start()
    log, reader = server.log(), server.connect()
    with faults.file_hangs(tier, "reads"), faults.file_hangs(tier, "writes"):
        reader.send(b"get key:0 hot\r\n")
        client.set_many(BURST)
        assert reader.read_line() in (b"VALUE hot 0 11", b"END")
        assert hits_of(client, BURST) >= set(list(BURST)[-100:])
        stats = client.stats("tier")
        assert stats["timeouts"] > 0 and stats["failing_files"] == 1
        assert client.store(b"add", b"key:0", b"again") == b"STORED"
    assert_logged(server, tier, log)
    delete_all(client, [*BURST, *COLD])
    wait_until(lambda: client.stats("tier")["failing_files"] == 0, "the file is tried again")
    store_in_tier(client, COLD)
    assert_all_there(client, COLD)


def test_no_stub_is_made_before_the_sync_ends(start, faults, tier):
    server, client = start("-M")
    faults.record_calls(tier)
    # They fill the pool, and yet leave the writer nothing to wait for.
    values = values_of(300, 8000, b"late")
    client.set_many(values)
    before = client.stats("tier")["demoted_items"]
    with faults.file_hangs(tier, "syncs"):
        assert client.command(b"extstore item_age 1") == b"OK"
        wait_until(lambda: faults.calls("sync"), "the sync hangs")
        assert faults.calls("write") and client.stats("tier")["demoted_items"] == before
        server.kill()
    assert_all_there(server.start().connect(), COLD | values)


def test_one_bad_file_of_two_costs_only_its_share(start_server, faults, pool, tier):
    second = pool.with_name("second.tier")
    client = start_server(*tier_flags(pool, f"ext_path={second}:32m", size="32m"),
                          environment=faults.environment).connect()
    store_in_tier(client, BURST)
    with faults.file_fails(second, "reads"):
        kept = hits_of(client, BURST)
    assert len(BURST) // 5 < len(kept) < len(BURST) * 4 // 5
    assert client.stats("tier")["lost_items"] == len(BURST) - len(kept)
    delete_all(client, BURST)
    with faults.file_fails(second, "writes"):
        client.set_many(BURST)
        assert client.stats("tier")["failing_files"] == 1
        assert len(hits_of(client, BURST)) > len(BURST) // 2


@pytest.mark.parametrize("denied", ["io_setup", "io_uring_setup", "direct_io"])
def test_the_tier_works_where_a_way_to_read_is_denied(start_server, faults, disk_pool, denied):
    faults.deny(denied)
    server = start_server(*tier_flags(disk_pool), environment=faults.environment)
    store_in_tier(server.connect(), COLD)
    client = server.crash_and_restart()
    assert_all_there(client, COLD)
    assert_no_trouble(client)
    assert uses_direct_io(server, tier_of(disk_pool)) == (denied != "direct_io")
