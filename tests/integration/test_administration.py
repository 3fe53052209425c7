"""flush_prefix, cache_memlimit, shutdown, and the commands that have no effect."""

import pytest

from support.client import storage_request
from support.waiting import assert_item_count, wait_until

MIB = 1 << 20


def test_flush_prefix_hides_what_was_there_and_nothing_else(client):
    before = {key: b"1" for key in (b"user:", b"user:1", b"user:2", b"user", b"users", b"a:user:1")}
    client.set_many({**before, b"user:large": bytes(500_000)})
    assert client.ask(b"flush_prefix user:\r\nincr user:1 1\r\ntouch user:1 0\r\n"
                      + storage_request(b"add", b"user:2", b"new")) == (
        b"OK\r\nNOT_FOUND\r\nNOT_FOUND\r\nSTORED\r\n")
    assert client.get_many([*before, b"user:large"]) == {
        b"user:2": b"new", b"user": b"1", b"users": b"1", b"a:user:1": b"1"}
    assert_item_count(client, 4)
    assert client.stats()["bytes"] < 1000


@pytest.mark.parametrize("is_swept", [False, True], ids=["at_once", "after_the_sweep"])
@pytest.mark.parametrize("next_engine", ["dash", "clevel"], ids=["resumed", "rebuilt"])
def test_flush_prefix_survives_a_crash(start_server, pool, is_swept, next_engine):
    server = start_server("-e", pool, "--index", "dash")
    client = server.connect()
    values = {b"%d:%d" % (number % 2, number): b"v" for number in range(20_000)}
    client.set_many(values)
    client.set_many(values)
    assert client.ask(b"flush_prefix 0: noreply\r\nms 0:0 3 q\r\nnew\r\n") == b""
    if is_swept:
        wait_until(lambda: client.stats("pool")["prefix_rules"] == 0, "the rule is swept away")
    server.flags += ["--index", next_engine]
    client = server.crash_and_restart()
    kept = {key: value for key, value in values.items() if key.startswith(b"1:")}
    assert client.get_many(list(values)) == {**kept, b"0:0": b"new"}
    assert_item_count(client, len(kept) + 1)


def test_any_number_of_prefixes_may_be_flushed(client):
    values = {b"%d:key" % number: b"" for number in range(6000)}
    client.set_many(values)
    assert set(client.pipeline([b"flush_prefix %d:\r\n" % number
                                for number in range(5000)])) == {b"OK"}
    assert list(client.get_many(list(values))) == list(values)[5000:]


def test_flushes_can_be_disabled(start_server):
    client = start_server("-F").connect()
    client.set(b"k", b"v")
    assert client.ask(b"flush_all\r\nflush_prefix k\r\nflush_prefix k noreply\r\n") == (
        b"CLIENT_ERROR flush_all not allowed\r\nCLIENT_ERROR flush_prefix not allowed\r\n")
    assert client.get(b"k") == b"v"


def test_cache_memlimit_shrinks_and_grows_within_the_pool(start_server):
    def fill():
        client.set_many({b"%d" % number: bytes(4000) for number in range(12_000)})
        return client.stats()["bytes"]

    client = start_server("-m", 32).connect()
    assert fill() > 24 * MIB
    assert client.command(b"cache_memlimit 12") == b"OK"
    assert client.stats()["limit_maxbytes"] == client.stats("settings")["maxbytes"] == 12 * MIB
    wait_until(lambda: client.stats()["bytes"] < 12 * MIB, "the cache has shrunk")
    assert 6 * MIB < fill() < 12 * MIB
    assert client.command(b"cache_memlimit 33").startswith(b"MEMLIMIT_ADJUST_FAILED")
    assert client.ask(b"cache_memlimit 32 noreply\r\n") == b""
    assert fill() > 24 * MIB


@pytest.mark.parametrize("command", [b"shutdown", b"shutdown graceful"])
def test_shutdown_is_a_clean_stop(start_server, pool, command):
    server = start_server("-A", "-e", pool)
    client = server.connect()
    client.send(storage_request(b"set", b"k", b"v") + command + b"\r\ndelete k\r\n")
    assert client.read_until_closed() == b"STORED\r\n"
    server.wait_for_exit()
    client = server.start().connect()
    assert (client.get(b"k"), client.stats("pool")["last_start"]) == (b"v", "after_clean_stop")


def test_shutdown_is_off_by_default(client):
    assert client.ask(b"shutdown\r\n") == b"SERVER_ERROR: shutdown not enabled\r\n"


def test_tuning_is_accepted_with_one_line_in_the_log(server, client):
    commands = [
        b"slabs reassign 1 2", b"slabs automove window 10", b"lru tune 10 25 0.1 2.0",
        b"lru mode flat", b"lru temp_ttl 61", b"lru_crawler crawl all", b"lru_crawler enable"
    ]
    assert set(client.pipeline([command + b"\r\n" for command in commands])) == {b"OK"}
    assert server.log().count("no effect") == 1
