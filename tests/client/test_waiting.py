"""What ends a wait for the server: a timeout, a signal, or a limit of the system."""

import contextlib
import signal
import socket
import subprocess
import time

import pytest

from support.cli import CLI, Cli
from support.server import HOST
from support.waiting import TIMEOUT_SECONDS


@pytest.fixture
def listener(cleanup):
    listening = cleanup.enter_context(socket.create_server((HOST, 0), backlog=0))
    listening.settimeout(TIMEOUT_SECONDS)
    return listening


def address_of(listener):
    return f"{HOST}:{listener.getsockname()[1]}"


@contextlib.contextmanager
def accept_first_request(listener):
    with listener.accept()[0] as connection:
        connection.settimeout(TIMEOUT_SECONDS)
        assert connection.recv(1 << 16).startswith(b"version")
        yield connection


def test_a_connect_times_out(listener):
    # This connection fills the backlog, so the kernel ignores the next.
    with socket.create_connection(listener.getsockname()):
        line = Cli("-s", address_of(listener), "--timeout", 0.1).fails("get", "k")
    assert f"cannot connect to {address_of(listener)}: Connection timed out" in line


def test_a_unix_socket_with_a_full_backlog_is_not_taken_for_connected(folder):
    path = str(folder / "socket")
    with socket.create_server(path, family=socket.AF_UNIX, backlog=0), \
            socket.socket(socket.AF_UNIX) as first:
        first.connect(path)
        line = Cli("-s", path).fails("get", "k")
    assert f"cannot connect to {path}: Resource temporarily unavailable" in line


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_wait_and_leaves_no_file(listener, folder, number):
    cli = Cli("-s", address_of(listener), "--timeout", 86_400)
    with cli.spawn("dump", folder / "dump") as process, accept_first_request(listener):
        assert list(folder.iterdir())
        process.send_signal(number)
        assert process.wait(TIMEOUT_SECONDS) == -number
    assert not list(folder.iterdir())


def test_a_reply_that_came_while_the_client_was_suspended_is_no_timeout(listener):
    cli = Cli("-s", address_of(listener), "--timeout", 1)
    with cli.spawn("get", "k", stdout=subprocess.PIPE) as process, \
            accept_first_request(listener) as connection:
        time.sleep(0.1)
        process.send_signal(signal.SIGSTOP)
        time.sleep(1.1)
        connection.sendall(b"VERSION 1.6.45\r\nVALUE k 0 1\r\nv\r\nEND\r\n")
        process.send_signal(signal.SIGCONT)
        assert (process.stdout.read(), process.wait()) == (b"v", 0)


def test_too_many_connections_name_the_limit(start_any):
    address = start_any("stillcached").address
    limited = Cli("-c", 'ulimit -n 32 && exec "$0" "$@"', CLI, "-s", address, program="sh")
    assert limited.fails("bench", "--connections", 32).endswith(
        f"cannot connect to {address}: Too many open files; raise ulimit -n")
