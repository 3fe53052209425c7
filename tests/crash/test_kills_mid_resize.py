"""kill -9 as soon as the index says that it is resizing, which a random kill would seldom hit."""

import pytest

from crash.load import spin
from support.server import IS_SANITIZED, start_like

pytestmark = pytest.mark.parametrize(
    "medium", ["forced_dax"] if IS_SANITIZED else ["tmpfs", "disk", "forced_dax"])

KEYS_PER_POOL = 50_000
KEYS_PER_BATCH = 200
LEAST_KEYS_BETWEEN_KILLS = 2000
MOST_POOLS = 30


def fill_with_kills(server, engine, rng):
    """Returns what `stats index` said after each restart."""
    client = server.start().connect()
    after_restarts = []
    keys_at_last_kill = 0
    for count in range(KEYS_PER_BATCH, KEYS_PER_POOL + 1, KEYS_PER_BATCH):
        numbers = range(count - KEYS_PER_BATCH, count)
        sets = b"".join(b"set %d %d 0 1\r\nv\r\n" % (number, number) for number in numbers)
        replies = client.ask(sets + b"stats index\r\n")
        if b"resizing 1" in replies and count >= keys_at_last_kill + LEAST_KEYS_BETWEEN_KILLS:
            spin(rng.uniform(0, 100e-6))
            client = server.crash_and_restart()
            after_restarts.append(client.stats("index"))
            assert client.stats("pool")["last_start"] == start_like("after_crash", engine)
            keys_at_last_kill = count
        assert replies.startswith(b"STORED\r\n" * KEYS_PER_BATCH)

    numbers = range(KEYS_PER_POOL)
    get_all = b"get %b\r\n" % b" ".join(b"%d" % number for number in numbers)
    hits = b"".join(b"VALUE %d %d 1\r\nv\r\n" % (number, number) for number in numbers)
    assert client.ask(get_all) == hits + b"END\r\n"
    # A kill may leave a moving key in two slots, and a delete must remove both.
    deletes = b"".join(b"delete %d\r\n" % number for number in numbers)
    assert client.ask(deletes) == b"DELETED\r\n" * KEYS_PER_POOL
    assert client.ask(get_all) == b"END\r\n"
    server.kill()
    return after_restarts


def follows_an_interrupted_resize(stats):
    """Only clevel keeps a trace for long. For the others, a pending resize has to do."""
    return stats["engine"] != "clevel" or stats["resumed_rehashes"] > 0


def test_no_key_is_lost_or_doubled(new_server, pool, environment, engine, rng):
    server = new_server("-e", pool, "-m", 16, "-t", 1, "--index", engine, environment=environment)
    for _ in range(MOST_POOLS):
        if any(map(follows_an_interrupted_resize, fill_with_kills(server, engine, rng))):
            return
        pool.unlink()
    pytest.fail("no kill fell in a resize")
