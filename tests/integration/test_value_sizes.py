"""Values of any size up to -I. Large ones lie in pieces, which no client may notice."""

import pytest

from support.client import TOO_LARGE, Hit

MIB = 1 << 20


def test_sizes_around_each_power_of_two_survive_a_kill(start_server, pool, engine, rng):
    sizes = {2**power + offset for power in range(21) for offset in (-1, 0, 1)} - {MIB + 1}
    sizes |= {rng.randrange(100_000) for _ in range(50)}
    values = {b"size:%d" % size: rng.randbytes(size) for size in sorted(sizes)}
    server = start_server("-e", pool, "-m", 32, "--index", engine)
    client = server.connect()
    client.set_many(values)
    assert client.get_many(values) == values
    assert server.crash_and_restart().get_many(values) == values


@pytest.mark.parametrize("key", [b"k", b"k" * 250], ids=["short_key", "longest_key"])
def test_every_size_of_the_first_few_pieces(start_server, key, rng):
    client = start_server("-m", 4).connect()
    noise = rng.randbytes(3200)
    for size in range(len(noise)):
        client.set(key, noise[:size], flags=size)
        assert client.gets(key)[:2] == (noise[:size], size)


@pytest.mark.parametrize("flags, limit", [([], MIB), (["-I", "1k"], 1024), (["-I", "5000"], 5000),
                                          (["-I", "3M"], 3 * MIB)])
def test_the_limit_is_exact(start_server, flags, limit):
    client = start_server(*flags).connect()
    client.set(b"k", bytes(limit - 1))
    assert client.store(b"append", b"k", b"1") == b"STORED"
    for command in (b"append", b"prepend"):
        assert client.store(command, b"k", b"2") == b"NOT_STORED"
    assert client.store(b"replace", b"k", bytes(limit + 1)) == TOO_LARGE
    assert client.get(b"k") == bytes(limit - 1) + b"1"
    client.set(b"k", bytes(limit))
    assert client.store(b"set", b"k", bytes(limit + 1)) == TOO_LARGE
    assert client.get(b"k") is None


def test_a_value_grows_from_nothing_at_both_ends(client, rng):
    value = b""
    client.set(b"k", value, flags=6)
    while len(value) < MIB // 2:
        head, tail = (rng.randbytes(rng.randint(1, 1 + len(value) // 4)) for _ in range(2))
        assert client.store(b"prepend", b"k", head) == b"STORED"
        assert client.store(b"append", b"k", tail) == b"STORED"
        value = head + value + tail
        assert client.gets(b"k")[:2] == (value, 6)


def test_each_command_works_on_a_large_value(start_server, pool, rng):
    server = start_server("-e", pool, "-m", 16)
    client = server.connect()
    value = b"v" + rng.randbytes(MIB - 1)
    client.set(b"k", value, flags=3)
    cas = client.gets(b"k").cas
    assert client.command(b"touch k 1000") == b"TOUCHED"
    assert client.ask(b"gat 2000 k\r\n") == b"VALUE k 3 %d\r\n%b\r\nEND\r\n" % (MIB, value)
    assert client.command(b"incr k 1").startswith(b"CLIENT_ERROR cannot increment")

    client = server.crash_and_restart()
    assert client.gets(b"k") == Hit(value, 3, cas)
    assert client.store(b"cas", b"k", value[::-1], cas=cas) == b"STORED"
    assert client.get(b"k") == value[::-1]
    client.set(b"k", b"small")
    assert client.get(b"k") == b"small"
    client.set(b"k", value)
    assert client.command(b"delete k") == b"DELETED"
    assert server.crash_and_restart().get(b"k") is None


def test_a_value_of_128_mib(start_server, pool, rng):
    server = start_server("-e", pool, "-m", 320, "-I", "128m")
    client = server.connect()
    # The period is odd, so pieces in the wrong order would show.
    value = (rng.randbytes(MIB + 1) * 128)[:128 * MIB]
    client.set(b"k", value[:-4])
    assert client.store(b"append", b"k", value[-4:]) == b"STORED"
    assert client.command(b"touch k 1000") == b"TOUCHED"
    is_intact = server.crash_and_restart().get(b"k") == value
    assert is_intact


def test_a_counter_may_begin_in_what_was_prepended_to_a_large_value(client):
    client.set(b"k", b"34" + b" " * 100_000)
    assert client.store(b"prepend", b"k", b" 12") == b"STORED"
    assert client.command(b"incr k 1") == b"1235"
