"""Many connections in one turn: through io_uring, and without it."""

import contextlib
import ctypes
import os
import re
import signal
import socket
from pathlib import Path

import pytest

from support.waiting import wait_until

CLIENTS = 150


def has_io_uring():
    setup = 425
    ring = ctypes.CDLL(None).syscall(setup, 1, ctypes.create_string_buffer(120))
    return ring >= 0 and os.close(ring) is None


@pytest.fixture(params=["io_uring", "turned_off", "io_uring_setup", "io_uring_enter"])
def server(request, start_server, faults):
    """Checks in the end which way the bytes went. The last two are denied to it."""
    if request.param == "io_uring" and not has_io_uring():
        pytest.skip("io_uring is denied here")
    if request.param.startswith("io_uring_"):
        faults.deny(request.param)
    flags = ["-o", "no_io_uring"] if request.param == "turned_off" else []
    started = start_server("-t", 1, *flags, environment=faults.environment)
    yield started
    shared = started.connect().stats()["io_uring_transfers"]
    assert (shared > 0) == (request.param == "io_uring")


@pytest.fixture
def clients(server):
    connected = [server.connect() for _ in range(CLIENTS)]
    assert {client.command(b"mn") for client in connected} == {b"MN"}
    return connected


@contextlib.contextmanager
def in_one_turn(server):
    os.kill(server.pid, signal.SIGSTOP)
    try:
        wait_until(lambda: server.status("State")[0] == "T", "the server has stopped")
        yield
    finally:
        os.kill(server.pid, signal.SIGCONT)


def test_each_gets_its_own_reply_whatever_the_others_do(server, clients):
    with in_one_turn(server):
        for number, client in enumerate(clients):
            client.send(b"ms %d 3\r\n%03d\r\nmg %d v\r\n" % (number, number, number))
            if number % 5 == 1:
                client.socket.shutdown(socket.SHUT_WR)
            if number % 5 == 2:
                client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, b"\1" + bytes(7))
                client.close()
    for number, client in enumerate(clients):
        reply = b"HD\r\nVA 3\r\n%03d\r\n" % number
        if number % 5 == 1:
            assert client.read_until_closed() == reply
        elif number % 5 != 2:
            assert client.read(len(reply)) == reply
    wait_until(lambda: clients[0].stats()["curr_connections"] == CLIENTS * 3 // 5, "those are gone")


def test_input_that_one_read_leaves_behind_is_not_forgotten(server, clients):
    # Around the sizes of the buffers.
    sizes = [4096 * (1 + number // 30) + number % 30 - 15 for number in range(CLIENTS)]
    with in_one_turn(server):
        for client, size in zip(clients, sizes):
            client.send(b"mn".ljust(size % 100 + 98) + b"\r\n"
                        + (b"mn".ljust(98) + b"\r\n") * (size // 100 - 1))
    for client, size in zip(clients, sizes):
        assert client.read(size // 100 * 4) == b"MN\r\n" * (size // 100)


def test_input_behind_an_urgent_byte_is_not_forgotten(server, clients):
    with in_one_turn(server):
        for client in clients:
            client.send(b"mn\r\n")
            client.socket.send(b"!", socket.MSG_OOB)
            client.send(b"mn\r\n")
    assert {client.read(8) for client in clients} == {b"MN\r\n" * 2}


def test_a_closed_socket_that_another_process_holds_is_heard_no_more(start_server):
    server = start_server("-t", 1)
    leaving = server.connect()
    number = next(name for name, value in leaving.stats("conns").items()
                  if value == "tcp:%s:%d" % leaving.socket.getsockname()).partition(":")[0]
    process, pidfd_getfd = os.pidfd_open(server.pid), 438
    held = ctypes.CDLL(None).syscall(pidfd_getfd, process, int(number), 0)
    os.close(process)
    if held < 0:
        pytest.skip("a child's descriptors cannot be borrowed here")
    with socket.socket(fileno=held):
        staying = server.connect()
        assert staying.command(b"mn") == b"MN"  # Accepted, so it cannot get the same number.
        leaving.send(b"quit\r\n")
        wait_until(lambda: staying.stats()["curr_connections"] == 1, "it is closed")
        leaving.send(b"mn\r\n")
        assert staying.command(b"mn") == b"MN"
        watched = "".join(path.read_text() for path in Path(f"/proc/{server.pid}/fdinfo").iterdir())
        assert not re.search(rf"tfd: +{number} ", watched)


def test_replies_that_fill_the_sockets_arrive_whole(server, clients, rng):
    value = rng.randbytes(1_000_000)
    clients[0].set(b"k", value)
    with in_one_turn(server):
        for client in clients[:6]:
            client.send(b"mg k v\r\n" * 8)
    reply = b"VA 1000000\r\n%b\r\n" % value * 8
    assert all(client.read(len(reply)) == reply for client in clients[:6])


@pytest.mark.parametrize("value_bytes", [15_000, 530_000], ids=["copied", "sent_from_the_pool"])
def test_those_who_fill_a_batch_go_last_in_the_next(start_server, value_bytes):
    server = start_server("-t", 1)
    *greedy, modest = [server.connect() for _ in range(3)]
    modest.set(b"k", bytes(value_bytes))
    assert {client.command(b"mn") for client in greedy} == {b"MN"}
    count = (256 << 10) // value_bytes + 1
    with in_one_turn(server):
        for client in greedy:
            client.send(b"mg k v\r\n" * count + b"mg mark\r\n")
        modest.send(b"ms mark 0\r\n\r\n")
    reply = b"VA %d\r\n%b\r\n" % (value_bytes, bytes(value_bytes))
    assert greedy[-1].read(count * len(reply)) == count * reply
    assert greedy[-1].read_line() == b"HD"
