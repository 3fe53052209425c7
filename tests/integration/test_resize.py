"""A changed -m converts the pool."""

import stat
import time

import pytest

from support.server import ENGINES, POOL_ENGINES, run_tool

KEYS = [b"key:%d" % number for number in range(6000)]


@pytest.fixture
def pool(tmpfs_pool):
    return tmpfs_pool


@pytest.fixture
def contents(start_server, pool):
    """About 6 MiB in a pool of 16, whose server was killed."""
    server = start_server("-e", pool, "-m", 16, "--index", POOL_ENGINES[-1])
    client = server.connect()
    client.set_many(dict.fromkeys(KEYS, b"old"))
    client.set_many({key: key.ljust(1000) for key in KEYS})
    assert client.command(b"delete key:0") == b"DELETED"
    client.set(KEYS[-1], bytes(range(251)) * 2000, flags=7, ttl=100_000)
    hits = client.gets_many(KEYS)
    server.kill()
    return hits


@pytest.mark.parametrize("mebibytes", [10, 64])
def test_items_that_fit_are_all_kept(contents, start_server, pool, mebibytes):
    pool.chmod(0o640)
    link = pool.with_name("link")
    link.symlink_to(pool)
    server = start_server("-e", link, "-m", mebibytes)
    assert f"kept {len(contents)} items and evicted 0" in server.log()
    client = server.connect()
    assert client.stats("pool")["last_start"] == "resized"
    assert client.gets_many(KEYS) == contents
    assert 0 < int(client.command(b"mg %b t" % KEYS[-1]).removeprefix(b"HD t")) <= 100_000
    client.set(KEYS[1], b"new")
    assert client.gets(KEYS[1]).cas > contents[KEYS[1]].cas
    server.kill()

    assert link.is_symlink() and stat.S_IMODE(pool.stat().st_mode) == 0o640
    assert sorted(pool.parent.iterdir()) == [pool, link]
    client = start_server("-e", pool).connect()
    assert client.stats()["limit_maxbytes"] == mebibytes << 20
    assert client.stats("index")["engine"] == POOL_ENGINES[-1]
    assert client.stats("pool")["last_start"] == "after_crash"


def test_size_and_engine_change_together(contents, start_server, pool):
    client = start_server("-e", pool, "-m", 32, "--index", ENGINES[-1]).connect()
    assert client.stats("index")["engine"] == ENGINES[-1]
    assert client.gets_many(KEYS) == contents


def test_the_oldest_are_evicted_from_a_pool_that_is_too_small(contents, start_server, pool):
    client = start_server("-e", pool, "-m", 4).connect()
    assert client.stats("pool")["last_start"] == "resized_with_evictions"
    # The newest first: the cleaner is still making room, and spares what has been read.
    hits = client.gets_many(KEYS[::-1])
    assert hits.items() <= contents.items()
    assert KEYS[1] not in hits and hits.keys() >= set(KEYS[-2000:])


@pytest.mark.parametrize("flags, cause", [
    (["-m", 4, "-M"], "do not fit in 4.0 MiB"), (["-m", 4, "-I", "3m"], "-I is"),
    (["-m", 10_000_000], "free; lower -m")])
def test_a_resize_that_is_refused_changes_nothing(contents, refusal, pool, flags, cause):
    before = pool.read_bytes()
    assert cause in refusal("-e", pool, *flags)
    is_unchanged = pool.read_bytes() == before
    assert is_unchanged and list(pool.parent.iterdir()) == [pool]


def test_a_kill_at_any_moment_leaves_the_old_pool_or_the_new(contents, new_server, pool, rng):
    servers = {size: new_server("-e", pool, "-m", size) for size in (16, 24)}
    began = time.monotonic()
    servers[24].start().kill()
    seconds = time.monotonic() - began
    size, outcomes = 24, []
    while len(outcomes) < 10 or len(set(outcomes)) < 2:
        assert len(outcomes) < 200
        wanted = 40 - size
        servers[wanted].spawn()
        time.sleep(rng.uniform(0, 1.5 * seconds))
        servers[wanted].kill()
        size = int(float(run_tool("info", pool).fields["size"].split()[0]))
        outcomes.append(size == wanted)
    assert servers[size].start().connect().gets_many(KEYS) == contents
    assert list(pool.parent.iterdir()) == [pool]
