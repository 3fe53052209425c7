"""Every way of stopping and starting again keeps the data."""

import shutil
import signal

import pytest

from support.server import ENGINES, start_like
from support.waiting import assert_item_count

KEYS = [b"key:%d" % number for number in range(3000)] + [b"flushed", b"large", b"expired"]


def populate(client):
    """Leaves older records behind most keys. Returns what the cache then holds."""
    client.set(b"flushed", b"1")
    assert client.command(b"flush_all") == b"OK"
    client.set_many(dict.fromkeys(KEYS[:3000], b"old"))
    client.set_many({key: key for key in KEYS[:1000]})
    assert set(client.pipeline([b"delete %b\r\n" % key for key in KEYS[500:1500]])) == {b"DELETED"}
    client.set(b"large", bytes(range(251)) * 2000, flags=7)
    assert client.command(b"touch large 100000") == b"TOUCHED"
    client.set(b"expired", b"1")
    client.set(b"expired", b"2", ttl=-1)
    contents = client.gets_many(KEYS)
    assert len(contents) == 2001
    return contents


def assert_resumes(server, last_start, contents):
    client = server.start().connect()
    engine = client.stats("index")["engine"]
    assert client.stats("pool")["last_start"] == start_like(last_start, engine)
    assert client.gets_many(KEYS) == contents
    assert_item_count(client, len(contents))
    assert client.stats("pool")["damage_found"] == 0
    client.set(b"another", b"1")
    assert client.gets(b"another").cas > max(hit.cas for hit in contents.values())
    assert client.command(b"delete another") == b"DELETED"
    return client


@pytest.fixture
def server(start_server, pool, engine):
    return start_server("-e", pool, "-m", 8, "--index", engine)


@pytest.mark.parametrize("stop_signal", [signal.SIGTERM, signal.SIGINT, signal.SIGUSR1],
                         ids=lambda stop_signal: stop_signal.name)
def test_a_signal_stops_cleanly_despite_busy_clients(server, client, stop_signal):
    contents = populate(client)
    server.connect().send(b"set large 0 0 1000\r\nunfinished")
    server.connect().send(b"get large\r\n" * 100)
    server.stop(stop_signal)
    assert_resumes(server, "after_clean_stop", contents)


def test_a_kill_needs_no_rebuild_of_an_index_in_the_pool(server, client):
    contents = populate(client)
    server.kill()
    assert_resumes(server, "after_crash", contents)


@pytest.mark.parametrize("end, last_start", [("kill", "rebuilt"), ("stop", "after_clean_stop")])
def test_a_copy_is_rebuilt_unless_it_was_closed(server, client, new_server, pool, end, last_start):
    contents = populate(client)
    getattr(server, end)()
    copy = shutil.copyfile(pool, pool.with_name("copy.pool"))
    assert_resumes(new_server("-e", copy), last_start, contents)


def test_another_index_converts_the_pool_for_good(server, client, new_server, pool, engine):
    contents = populate(client)
    server.stop()
    other_engine = next(other for other in ENGINES if other != engine)
    converting = new_server("-e", pool, "--index", other_engine)
    assert_resumes(converting, "rebuilt", contents)
    converting.kill()
    client = assert_resumes(new_server("-e", pool), "after_crash", contents)
    assert client.stats("index")["engine"] == other_engine


def test_without_a_pool_file_nothing_is_kept(start_server):
    server = start_server()
    assert "nothing will be kept" in server.log()
    server.connect().set(b"k", b"v")
    assert server.crash_and_restart().get(b"k") is None


@pytest.mark.parametrize("place, environment, promise", [
    ("disk_pool", {}, "on a disk"),
    ("tmpfs_pool", {}, "on tmpfs"),
    ("tmpfs_pool", {"PMEM_IS_PMEM_FORCE": "1"}, "like DAX"),
], ids=["disk", "tmpfs", "forced_dax"])
def test_start_up_names_the_medium(request, start_server, place, environment, promise):
    server = start_server("-e", request.getfixturevalue(place), "-m", 4, environment=environment)
    assert promise in server.log()
