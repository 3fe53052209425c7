"""Damaged pools: what the server does with them, and `info` and `check`."""

import os
import shutil

import pytest

from support.server import run_tool
from support.waiting import wait_until

DAMAGED = 65
OLD = {b"old:%d" % number: b"<old %d>" % number + bytes(200) for number in range(500)}
NEW = {b"new:%d" % number: b"<new %d>" % number + bytes(200) for number in range(500)}
ALL_KEYS = [*OLD, *NEW, b"deleted"]


@pytest.fixture
def pool(tmpfs_pool):
    return tmpfs_pool


@pytest.fixture
def server(start_server, pool):
    server = start_server("-e", pool, "-m", 4, "-t", 1)
    client = server.connect()
    client.set(b"deleted", b"stale")
    client.set_many(OLD)
    assert client.command(b"delete deleted") == b"DELETED"
    client.set_many({b"filler": bytes(50_000), **NEW})
    return server


def overwrite(path, offset, data):
    with path.open("r+b") as file:
        os.pwrite(file.fileno(), data, offset)


def flip(path, offset):
    with path.open("r+b") as file:
        os.pwrite(file.fileno(), bytes([os.pread(file.fileno(), 1, offset)[0] ^ 1]), offset)


def as_after_a_power_cut(pool):
    """A copy has only its log to go by."""
    shutil.copyfile(pool, pool.with_name("copy")).rename(pool)


def lose_the_delete(server, pool):
    server.kill()
    flip(pool, pool.read_bytes().rindex(b"deleted"))
    as_after_a_power_cut(pool)


def first_index_extent(pool):
    """A new pool's index takes its first extent, and the log the next."""
    extent_bytes = 16 << 10
    return (pool.read_bytes().index(b"deleted") // extent_bytes - 1) * extent_bytes, extent_bytes


def assert_refused_untouched(refusal, pool, cause):
    before = pool.read_bytes()
    line = refusal("-e", pool)
    assert cause in line and f"check --repair {pool}" in line
    assert run_tool("check", pool).status == DAMAGED
    is_unchanged = pool.read_bytes() == before
    assert is_unchanged


def repair(pool, *flags):
    result = run_tool("check", pool, "--repair", *flags)
    assert result.status == 0 and result.fields["result"].startswith("repaired"), result
    assert run_tool("check", pool).fields["result"] == "sound"
    return result


def test_info_describes_a_pool_in_any_state(server, pool):
    fields = run_tool("info", pool).fields
    assert (fields["state"], fields["medium"], fields["index"]) == ("in use", "tmpfs", "dash")
    assert fields["size"].startswith("4.0 MiB") and fields["extents"].startswith("256 = ")
    server.kill()
    assert "resumes at once" in run_tool("info", pool).fields["state"]
    as_after_a_power_cut(pool)
    assert "rebuilds" in run_tool("info", pool).fields["state"]
    server.start().stop()
    assert run_tool("info", pool).fields["state"] == "stopped cleanly"


@pytest.mark.parametrize("end", ["stop", "kill", "power_cut"])
def test_check_passes_a_sound_pool_and_leaves_it_as_it_is(server, pool, end):
    assert "locked" in run_tool("check", pool).errors
    server.stop() if end == "stop" else server.kill()
    if end == "power_cut":
        as_after_a_power_cut(pool)
    before = pool.read_bytes()
    for flags in ([], ["--repair"]):
        status, fields, _ = run_tool("check", pool, *flags)
        assert (status, fields["items"]) == (0, "1001") and fields["result"].startswith("sound")
    total, *parts = (int(word) for word in fields["extents"].split() if word.isdigit())
    assert total == sum(parts) == 256
    is_unchanged = pool.read_bytes() == before
    assert is_unchanged


@pytest.mark.parametrize("arguments, status, text", [
    (["check"], 64, "takes the name of a pool"), (["info", "a", "b"], 64, "'b'"),
    (["info", "a", "--repair"], 64, "'--repair'"), (["check", "a", "--keep-older"], 64, "--repair"),
    (["check", "/no/such/pool"], 71, "No such file"),
    (["info", __file__], 71, "not a stillcached")])
def test_a_tool_that_cannot_run_says_why(arguments, status, text):
    result = run_tool(*arguments)
    assert result.status == status and text in result.errors and result.errors.count("\n") == 1


def test_a_damaged_record_is_a_miss_and_is_counted(server, client, pool):
    flip(pool, pool.read_bytes().index(b"<old 7>"))
    assert client.get_many(OLD) == {key: OLD[key] for key in OLD if key != b"old:7"}
    assert client.stats("pool")["damage_found"] == 1


@pytest.mark.parametrize("end", ["stop", "kill", None])
def test_a_damaged_index_is_rebuilt(server, client, pool, end):
    if end:
        getattr(server, end)()
    start, size = first_index_extent(pool)
    overwrite(pool, start + 4096, bytes(size - 4096))
    if end:
        assert run_tool("check", pool).status == DAMAGED
        client = server.start().connect()
    assert client.get_many(ALL_KEYS) == OLD | NEW
    assert "rebuilding the index from the log: its index" in server.log()


def test_a_server_that_finds_both_index_and_log_damaged_ends(server, client, refusal, pool):
    start, size = first_index_extent(pool)
    flip(pool, pool.read_bytes().rindex(b"deleted"))
    overwrite(pool, start + 4096, bytes(size - 4096))
    client.send(b"get %b\r\n" % b" ".join(ALL_KEYS))
    wait_until(lambda: "check --repair" in server.log(), "the server gives up")
    server.wait_for_exit(71)
    assert_refused_untouched(refusal, pool, "the log is damaged")


def test_a_damaged_log_is_refused_until_repair_drops_the_older_items(server, refusal, pool):
    lose_the_delete(server, pool)
    assert_refused_untouched(refusal, pool, "the log is damaged")
    assert "dropped" in repair(pool).fields["result"]
    assert server.start().connect().get_many(ALL_KEYS) == NEW


def test_keep_older_keeps_them_and_warns(server, pool):
    lose_the_delete(server, pool)
    assert "warning:" in repair(pool, "--keep-older").errors
    assert server.start().connect().get_many(ALL_KEYS) == OLD | NEW | {b"deleted": b"stale"}


@pytest.mark.parametrize("offset", [0, 24, 4200, 6152, 6178, 8200, 3_154_000])
def test_damage_to_what_libpmemobj_keeps_costs_no_item(server, refusal, pool, offset, folder,
                                                       monkeypatch):
    server.stop()
    flip(pool, offset)
    # libpmemobj leaks a few bytes when it refuses a pool.
    (folder / "leaks.txt").write_text("leak:libpmemobj.so\n")
    monkeypatch.setenv("LSAN_OPTIONS", f"suppressions={folder}/leaks.txt:print_suppressions=0")
    assert "check --repair" in refusal("-e", pool)
    assert run_tool("check", pool, "--repair").status == 0
    assert server.start().connect().get_many(ALL_KEYS) == OLD | NEW


def test_a_cut_file_is_written_anew(server, refusal, pool):
    server.stop()
    size = pool.stat().st_size
    os.truncate(pool, pool.read_bytes().index(b"<new 250>"))
    assert_refused_untouched(refusal, pool, "was cut")
    repair(pool, "--keep-older")
    assert pool.stat().st_size == size
    assert server.start().connect().get_many(ALL_KEYS) == OLD | dict(list(NEW.items())[:250])


@pytest.mark.parametrize("kept_bytes", [None, 100, 1 << 20, 5 << 20])
def test_reset_sets_the_pool_aside_and_starts_empty(server, start_server, pool, kept_bytes):
    old_cas = server.connect().gets(b"new:499").cas
    lose_the_delete(server, pool)
    if kept_bytes is not None:
        os.truncate(pool, kept_bytes)
    before = pool.read_bytes()
    fresh = start_server("-e", pool, "--on-damage", "reset")
    assert "set aside" in fresh.log()
    client = fresh.connect()
    assert client.get_many(ALL_KEYS) == {} and client.stats("pool")["last_start"] == "reset"
    is_kept = pool.with_name("cache.pool.damaged").read_bytes() == before
    assert is_kept
    if kept_bytes in (None, 5 << 20):
        client.set(b"new:499", b"v")
        assert client.gets(b"new:499").cas > old_cas
        assert client.stats()["limit_maxbytes"] == 4 << 20


def test_reset_leaves_a_foreign_file_alone(refusal, pool):
    pool.write_bytes(b"my only copy\n")
    assert "not a stillcached pool" in refusal("-e", pool, "--on-damage", "reset")
    assert list(pool.parent.iterdir()) == [pool]
