"""watch, and the log of requests."""

import base64
import re

import pytest

from support.client import storage_request
from support.waiting import wait_until


@pytest.fixture
def watch(server):
    def start(kinds):
        watcher = server.connect()
        assert watcher.command(b"watch " + kinds) == b"OK"
        return watcher

    return start


def next_event(watcher):
    event = re.fullmatch(rb"ts=\d+\.\d{6} gid=\d+ ([ -~]+)", watcher.read_line(b"\n"))[1]
    return re.sub(r" cfd=\d+", "", event.decode())


def test_each_watcher_gets_the_kinds_that_it_asked_for(watch, client):
    fetches, changes = watch(b""), watch(b"mutations deletions")
    client.ask(
        storage_request(b"set", b"a:\x1b", b"secret", ttl=50) +
        storage_request(b"add", b"a:\x1b", b"") +
        b"get a:\x1b none\r\ndelete none\r\nmd a:\x1b\r\n")
    assert [next_event(fetches) for _ in range(2)] == [
        "type=item_get key=a%3A%1B status=found clsid=1 size=6",
        "type=item_get key=none status=not_found clsid=0 size=0"]
    assert [next_event(changes) for _ in range(3)] == [
        "type=item_store key=a%3A%1B status=stored cmd=set ttl=50 clsid=1 size=6",
        "type=item_store key=a%3A%1B status=not_stored cmd=add ttl=0 clsid=1 size=0",
        "type=deleted key=a%3A%1B cmd=md clsid=1 size=6"]


def test_connections(watch, server):
    watcher = watch(b"connevents")
    visitor = server.connect()
    place = f"rip=127.0.0.1 rport={visitor.socket.getsockname()[1]} transport=tcp"
    visitor.finish()
    assert next_event(watcher) == f"type=conn_new {place}"
    assert next_event(watcher) == f"type=conn_close {place} reason=normal"


def test_evictions(start_server):
    server = start_server("-m", 4)
    watcher, client = server.connect(), server.connect()
    assert watcher.command(b"watch evictions") == b"OK"
    client.set_many({b"%d" % number: bytes(500) for number in range(12_000)})
    key = re.fullmatch(r"type=eviction key=(\d+) fetch=no ttl=-1 la=\d+ clsid=1 size=5\d\d",
                       next_event(watcher))[1]
    assert client.get(key.encode()) is None


def test_a_watcher_that_lags_misses_events_and_is_told(watch, client):
    watcher = watch(b"fetchers")
    while client.stats()["log_watcher_skipped"] == 0:
        client.ask(b"get%b\r\n" % (b" " + b"k" * 250) * 5000)
    while not (line := watcher.read_line(b"\n")).startswith(b"skipped="):
        assert line.startswith(b"ts=")
    assert int(line.partition(b"=")[2]) > 0


def test_watchers_are_limited_and_their_places_are_freed(watch, client):
    watchers = [watch(b"fetchers") for _ in range(20)]
    assert client.command(b"watch") == b"WATCHER_TOO_MANY log watcher limit reached"
    watchers[0].close()
    wait_until(lambda: client.stats()["log_watchers"] == 19, "the watcher is gone")
    watch(b"fetchers")


def test_watching_can_be_disabled(start_server):
    assert start_server("-W").connect().ask(
        b"watch\r\n") == b"CLIENT_ERROR watch commands not allowed\r\n"


def test_the_log_shows_keys_escaped_and_no_values(start_server):
    server = start_server("-vv")
    server.connect().ask(b"ms %b 6 b\r\nsecret\r\n" % base64.b64encode(b"a\n\x1b[2J\xff"))
    assert "cmd=set key=a%0A%1B%5B2J%FF status=stored" in server.log()
    assert "secret" not in server.log()


def test_the_words_may_be_cut_short(server, client):
    watcher = server.connect()
    assert watcher.command(b"watch mut del") == b"OK"
    client.set(b"k", b"v")
    assert b"type=item_store key=k" in watcher.read_line(b"\n")
