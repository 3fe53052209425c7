"""Buffers, descriptors and idle time are bounded, and passing a bound harms only the culprit."""

import contextlib
import os
import resource
import time

import pytest

from support.binary import BinaryClient, Status, set_packet
from support.client import storage_request
from support.waiting import wait_until

MIB = 1 << 20
BUFFERS_FULL = b"SERVER_ERROR out of memory reading request"


def test_ten_thousand_idle_connections_cost_under_50_mib(start_server):
    count = 10_000
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    if most < count + 1000:
        pytest.skip("the hard limit on open files is too low")
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    server = start_server("-c", count + 1)
    first = server.connect()
    first.set(b"k", bytes(10_000))
    before = server.anonymous_bytes()
    for _ in range(count):
        assert server.connect().get(b"k")
    assert first.stats()["curr_connections"] == count + 1
    assert server.anonymous_bytes() - before < 50 * MIB


def test_past_the_limit_on_buffers_those_who_stalled_first_are_dropped(start_server):
    server = start_server("-t", 1, "-o", "read_buf_mem_limit=8")
    client = server.connect()
    request = storage_request(b"set", b"k", bytes(MIB))
    binary = server.connect(kind=BinaryClient)
    binary.send(set_packet(b"k", bytes(MIB))[:-1])
    stalled = []
    for number in range(1, 21):
        wait_until(lambda: client.stats()["bytes_read"] >= number * MIB, "the last one is read")
        stalled.append(server.connect())
        stalled[-1].send(request[:-1])
        assert client.stats()["read_buf_bytes"] <= 8 * MIB
    assert binary.read_reply().status == Status.OUT_OF_MEMORY
    assert stalled[0].read_until_closed() == BUFFERS_FULL + b"\r\n"
    stalled[-1].send(b"\n")
    assert stalled[-1].read_line() == b"STORED"
    assert client.stats()["read_buf_oom"] >= 13


def test_unread_replies_count_towards_it(start_server):
    server = start_server("-t", 2, "-I", "16m", "-o", "read_buf_mem_limit=64")
    client = server.connect()
    value = bytes(16 * MIB)  # Far more than the sockets take.
    client.set(b"k", value)
    for _ in range(10):
        server.connect().send(b"get k\r\n")
    wait_until(lambda: client.stats()["read_buf_oom"] >= 6, "the deaf are dropped")
    wait_until(lambda: client.stats()["read_buf_bytes"] <= 64 * MIB, "the buffers fit the limit")
    assert client.get(b"k") == value


def test_a_stalled_byte_does_not_keep_a_large_buffer(start_server):
    server = start_server("-t", 1)
    client = server.connect()
    client.set(b"k", bytes(MIB))
    for _ in range(20):
        client.get(b"k")
        server.connect().send(b"g")
    wait_until(lambda: list(client.stats("conns").values()).count("conn_nread") == 20,
               "all are read")
    assert client.stats()["read_buf_bytes"] < MIB


@pytest.mark.parametrize("line", [b"mg k " + b"x" * (16 << 10), b"get " + b"k " * (32 * MIB)],
                         ids=["command", "get"])
def test_a_line_over_the_limit_gets_an_error(client, line):
    with contextlib.suppress(ConnectionError):
        client.socket.sendall(line)
    assert client.read_line() == b"CLIENT_ERROR line too long"


def test_idle_timeout_closes_the_silent_and_the_stalled_but_not_the_busy(start_server):
    server = start_server("-o", "idle_timeout=2", "-I", "16m")
    slow_reader = server.connect()
    value = bytes(16 * MIB)
    slow_reader.send(storage_request(b"set", b"k", value) + b"mg k v\r\n")
    watcher = server.connect()
    assert watcher.command(b"watch connevents") == b"OK"
    silent, stalled, busy = (server.connect() for _ in range(3))
    stalled.send(b"set k 0 0 5\r\nab")
    wait_until(lambda: busy.stats()["idle_kicks"] == 2, "two are closed")
    assert silent.read_until_closed() == stalled.read_until_closed() == b""
    events = [watcher.read_line(b"\n") for _ in range(5)]
    assert [b"reason=idle_timeout" in event for event in events] == [False] * 3 + [True] * 2
    assert [slow_reader.read_line() for _ in range(3)] == [b"STORED", b"VA 16777216", value]


@pytest.mark.parametrize("flags, least, most", [([], 0, 0), (["-R", 10], 9, 10)])
def test_a_connection_yields_after_so_many_commands(start_server, flags, least, most):
    client = start_server(*flags).connect()
    assert client.pipeline([b"get a b c\r\n"] * 100) == [b"END"] * 100
    assert least <= client.stats()["conn_yields"] <= most


def test_running_out_of_descriptors_neither_spins_nor_ends_the_server(server, client):
    client.set(b"k", b"v")
    highest = max(map(int, os.listdir(f"/proc/{server.pid}/fd")))
    resource.prlimit(server.pid, resource.RLIMIT_NOFILE, (highest + 3, highest + 3))
    visitors = [server.connect() for _ in range(20)]
    wait_until(lambda: client.stats()["accepting_conns"] == 0, "descriptors run out")
    before = server.cpu_seconds()
    time.sleep(1)
    assert server.cpu_seconds() - before < 0.5
    for visitor in visitors:
        assert visitor.get(b"k") == b"v"
        visitor.close()
    wait_until(lambda: client.stats()["accepting_conns"] == 1, "all are accepted")
    assert server.log().count("Too many open files") == 1
