"""No client can hold up another, and -c bounds their number."""

import select
import socket
import struct

from support.client import VERSION_REPLY, storage_request
from support.waiting import TIMEOUT_SECONDS, wait_until

MIB = 1 << 20


def overwrite_the_pool_several_times(client):
    """Finishes only if the cleaner can reuse every segment, so nobody may be pinning one."""
    for lap in range(40):
        values = {b"churn:%d" % number: b"%d" % lap * 5000 for number in range(40)}
        client.set_many(values)
        assert client.get_many(values) == values
    assert client.stats("pool")["segments_cleaned"] > 0


def wait_until_readable(client):
    assert select.select([client.socket], [], [], TIMEOUT_SECONDS)[0]


def test_a_client_that_never_reads_delays_nobody(start_server, rng):
    server = start_server("-t", 1, "-m", 4)
    deaf, other = server.connect(), server.connect()
    value = rng.randbytes(200_000)
    other.set(b"k", value)
    deaf.send(b"get k\r\n" * 1000)
    wait_until_readable(deaf)

    other.set(b"k", b"new")
    overwrite_the_pool_several_times(other)

    # The server has prepared only what fits the sockets, and the rest shows the new value.
    values = []
    while len(values) < 1000:
        line = deaf.read_line()
        values.append(None if line == b"END" else deaf.read(int(line.split()[3])))
        assert line == b"END" or deaf.read(7) == b"\r\nEND\r\n"
    old_count = values.count(value)
    assert 0 < old_count < 500
    assert values == [value] * old_count + [b"new"] * (1000 - old_count)


def test_unread_replies_take_bounded_memory(start_server, pool):
    server = start_server("-t", 1, "-e", pool, "-m", 8)
    deaf, other = server.connect(), server.connect()
    other.set(b"k", bytes(MIB))
    before = server.anonymous_bytes()
    deaf.send(b"get" + b" k" * 1000 + b"\r\n")
    wait_until_readable(deaf)
    for _ in range(1000):
        assert other.get(b"none") is None
    assert server.anonymous_bytes() - before < 64 * MIB


def test_a_client_that_stalls_in_a_value_delays_nobody(start_server, rng):
    server = start_server("-t", 1, "-m", 4)
    stalled, other = server.connect(), server.connect()
    value = rng.randbytes(500_000)
    request = storage_request(b"set", b"k", value)
    stalled.send(request[:300_000])
    wait_until(lambda: other.stats()["bytes_read"] >= 300_000, "the first part is read")

    other.set(b"k", b"meanwhile")
    overwrite_the_pool_several_times(other)
    assert other.get(b"k") == b"meanwhile"

    stalled.send(request[300_000:])
    assert stalled.read_line() == b"STORED"
    assert other.get(b"k") == value


def test_clients_that_vanish_leave_nothing_behind(start_server):
    server = start_server("-m", 16, "-I", "4m")
    other = server.connect()
    value = b"v" * (3 * MIB)
    request = storage_request(b"set", b"k", value)
    for last_words in [request[:MIB], request, b"get k\r\n" * 100] * 5:
        vanishing = server.connect()
        vanishing.socket.sendall(last_words)
        vanishing.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        vanishing.close()
    wait_until(lambda: other.stats()["total_connections"] == 16, "all are accepted")
    wait_until(lambda: other.stats()["curr_connections"] == 1, "all are closed")
    other.set(b"k", value)
    assert other.get(b"k") == value


def test_a_connection_over_the_limit_is_told_so(start_server):
    server = start_server("-c", 3)
    first, second, third = (server.connect() for _ in range(3))
    assert server.connect().read_until_closed() == b"ERROR Too many open connections\r\n"
    first.set(b"k", b"v")
    stats = second.stats()
    assert (stats["max_connections"], stats["curr_connections"]) == (3, 3)
    assert stats["rejected_connections"] == 1

    assert third.finish() == b""
    assert server.connect().get(b"k") == b"v"


def test_hundreds_of_connections_each_get_their_own_replies(start_server):
    server = start_server("-t", 2)
    clients = [server.connect() for _ in range(500)]
    for number, client in enumerate(clients):
        client.send(b"set k%d 0 0 1 noreply\r\n0\r\nincr k%d %d\r\nversion\r\n" % ((number,) * 3))
    for number, client in enumerate(clients):
        assert client.finish() == b"%d\r\n" % number + VERSION_REPLY
