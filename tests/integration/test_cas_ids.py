"""CAS ids are small, and none comes twice."""

import pytest

from support.client import storage_request


def issue(client, key=b"k"):
    client.set(key, b"v")
    return client.gets(key).cas


@pytest.mark.parametrize("flags", [[], ["-M"]])
def test_a_key_that_is_written_all_the_time_gets_about_one_id_a_write(start_server, flags):
    client = start_server(*flags).connect()
    ids = [int(reply.removeprefix(b"HD c"))
           for reply in client.pipeline([b"ms k 1 c\r\nv\r\n"] * 100_000)]
    assert ids == sorted(set(ids)) and ids[-1] < 300_000


def test_many_keys_use_few_ids(client):
    client.pipeline([storage_request(b"set", b"%d" % number, bytes(100))
                     for number in range(200_000)])
    assert issue(client) < 1_000_000


@pytest.mark.parametrize("end, most", [("stop", 20_000), ("kill", 1_100_000)])
def test_a_restart_skips_few_ids(start_server, tmpfs_pool, end, most):
    server = start_server("-e", tmpfs_pool, "-m", 4)
    first = last = issue(server.connect(), b"first")
    for _ in range(20):
        getattr(server, end)()
        client = server.start().connect()
        cas = issue(client)
        assert last < cas < last + most and client.gets(b"first").cas == first
        last = cas


def test_a_resize_and_a_touch_keep_the_ids(start_server, pool):
    server = start_server("-e", pool, "-m", 4)
    client = server.connect()
    ids = {key: issue(client, key) for key in (b"plain", b"touched")}
    assert client.command(b"touch touched 1000") == b"TOUCHED"
    server.stop()
    client = start_server("-e", pool, "-m", 8, "-M").connect()
    assert {key: client.gets(key).cas for key in ids} == ids
    assert max(ids.values()) < issue(client, b"plain") < 2_000_000


def test_a_reset_repeats_none_even_if_their_ceiling_is_damaged(start_server, pool):
    server = start_server("-e", pool, "-m", 4, "--on-damage", "reset")
    before = issue(server.connect())
    server.stop()
    content = bytearray(pool.read_bytes())
    content[content.index(b"stillcd\n") + 192] ^= 1
    pool.write_bytes(content)
    client = server.start().connect()
    assert client.stats("pool")["last_start"] == "reset" and issue(client) > before
