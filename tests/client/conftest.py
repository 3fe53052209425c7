"""Each test that takes a `peer` runs against stillcached and against memcached."""

import contextlib
import socket
import threading

import pytest

from support.cli import Cli
from support.client import Client, connect_tcp
from support.memcached import running_memcached
from support.server import HOST
from support.terminal import Terminal
from support.waiting import TIMEOUT_SECONDS


class Peer:
    def __init__(self, kind, port, cleanup):
        self.kind = kind
        self.address = f"{HOST}:{port}"
        self.cli = Cli("--server", self.address)
        self.connect = lambda: cleanup.enter_context(
            contextlib.closing(Client(connect_tcp(HOST, port))))


@pytest.fixture(params=["stillcached", "memcached"])
def kind(request):
    return request.param


@pytest.fixture
def start_any(cleanup, start_server):
    def start(kind, *flags, environment=None, unix_socket=None):
        if kind == "memcached":
            port = cleanup.enter_context(
                running_memcached(*flags, environment=environment, unix_socket=unix_socket))
        else:
            port = start_server("-t", 1, *flags, *(["-s", unix_socket] if unix_socket else []),
                                environment=environment).port
        return Peer(kind, port, cleanup)

    return start


@pytest.fixture
def peer(start_any, kind):
    return start_any(kind)


@pytest.fixture(params=["ascii", "binary"])
def protocol(request):
    return request.param


@pytest.fixture
def cli(start_any, kind, protocol):
    return start_any(kind, "-B", protocol).cli


@pytest.fixture
def open_terminal(cleanup):
    return lambda cli, *words: cleanup.enter_context(
        contextlib.closing(Terminal(cli.command_line(*words), cli.environment)))


@pytest.fixture
def scripted_server(cleanup):
    """Returns the address of a server that greets one client, answers each further read with the
    next of `replies`, and then hangs up; or, with `stays`, falls silent."""
    def start(*replies, stays=False):
        listener = cleanup.enter_context(socket.create_server((HOST, 0)))
        listener.settimeout(TIMEOUT_SECONDS)

        def serve():
            with listener.accept()[0] as connection, contextlib.suppress(ConnectionError):
                for reply in b"VERSION 1.6.45\r\n", *replies:
                    connection.recv(1 << 16)
                    connection.sendall(reply)
                while stays and connection.recv(1 << 16):
                    pass

        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        cleanup.callback(thread.join, TIMEOUT_SECONDS)
        return f"{HOST}:{listener.getsockname()[1]}"

    return start
