"""-Z, with certificates that the tests make."""

import contextlib
import os
import shutil
import signal
import ssl

import pytest

from support.binary import BinaryClient, Op, packet
from support.client import Client, connect_tcp
from support.server import HOST, reserve_port
from support.waiting import wait_until


@pytest.fixture
def files(certificates, folder):
    """A copy that a test may change."""
    return shutil.copytree(certificates, folder, dirs_exist_ok=True)


@pytest.fixture
def tls_flags(files):
    return ["-Z", "-o", f"ssl_chain_cert={files}/server.pem,ssl_key={files}/server.key",
            "-o", f"ssl_ca_cert={files}/authority.pem"]


@pytest.fixture
def connect(files, cleanup):
    def make(port, identity=None, kind=Client, newest=ssl.TLSVersion.TLSv1_3):
        context = ssl.create_default_context(cafile=files / "authority.pem")
        context.maximum_version = newest
        if identity:
            context.load_cert_chain(files / f"{identity}.pem", files / f"{identity}.key")
        connection = context.wrap_socket(connect_tcp(HOST, port), server_hostname=HOST)
        return cleanup.enter_context(contextlib.closing(kind(connection)))

    return make


def is_served(connect, *arguments, **options):
    try:
        connection = connect(*arguments, **options).socket
        connection.sendall(b"mn\r\n")
        return connection.recv(4) == b"MN\r\n"
    except (ssl.SSLError, ConnectionError):
        return False


def test_every_dialect_and_size_passes(start_server, tls_flags, connect, rng):
    server = start_server(*tls_flags, "-I", "16m", "-t", 1)
    client = connect(server.port)
    for size in 0, 4000, 16_384, 20_000, 12 << 20:
        value = rng.randbytes(size)
        client.set(b"k", value)
        assert client.get(b"k") == value
    assert connect(server.port, kind=BinaryClient).call(packet(Op.GET, b"k")).value == value
    client.socket.sendall(b"mn\r\n" * 20_000 + b"quit\r\n")
    assert client.read_until_closed() == b"MN\r\n" * 20_000


def test_plain_and_stalled_clients_get_nothing_and_hold_up_nobody(start_server, tls_flags, connect):
    server = start_server(*tls_flags, "-t", 1)
    stalled, plain = server.connect(), server.connect()
    stalled.send(b"\x16\x03\x01\x02\x00\x01")
    plain.send(b"version\r\n")
    with contextlib.suppress(ConnectionError):
        assert b"VERSION" not in plain.read_until_closed()
    assert connect(server.port).stats()["ssl_handshake_errors"] == 1


@pytest.mark.parametrize("mode, served", [
    (0, [None, "stranger", "client"]), (1, [None, "client"]), (2, ["client"]), (3, ["client"])])
def test_verify_mode(start_server, tls_flags, connect, mode, served):
    port = start_server(*tls_flags, "-o", f"ssl_verify_mode={mode}").port
    assert [name for name in (None, "stranger", "client")
            if is_served(connect, port, name)] == served


def test_each_listener_may_have_its_own_policy(start_server, tls_flags, connect):
    with reserve_port() as first, reserve_port() as second:
        plain, mutual = first.getsockname()[1], second.getsockname()[1]
        server = start_server(*tls_flags, "-l",
                              f"btls:{HOST},notls:{HOST}:{plain},mtls:{HOST}:{mutual}")
        assert server.connect(port=plain).command(b"mn") == b"MN"
        assert is_served(connect, server.port)
        assert is_served(connect, mutual, "client") and not is_served(connect, mutual)


@pytest.mark.parametrize("least, is_taken", [(2, True), (3, False)])
def test_the_oldest_version(start_server, tls_flags, connect, least, is_taken):
    port = start_server(*tls_flags, "-o", f"ssl_min_version={least}").port
    assert is_served(connect, port, newest=ssl.TLSVersion.TLSv1_2) == is_taken


def test_refresh_certs_takes_only_a_whole_pair(start_server, tls_flags, connect, files):
    def served_name():
        return connect(server.port).socket.getpeercert()["subject"][0][0][1]

    server = start_server(*tls_flags)
    client = connect(server.port)
    shutil.copy(files / "renewed.pem", files / "server.pem")
    assert client.command(b"refresh_certs").startswith(b"SERVER_ERROR cannot use ssl_key=")
    assert served_name() == "server"
    shutil.copy(files / "renewed.key", files / "server.key")
    assert client.command(b"refresh_certs") == b"OK"
    assert served_name() == "renewed"
    assert client.command(b"mn") == b"MN"


def test_a_hangup_takes_only_a_whole_pair(start_server, tls_flags, connect, files):
    server = start_server(*tls_flags)
    for part, line, name in (("pem", "the old certificates stay", "server"),
                             ("key", "read the certificates again", "renewed")):
        shutil.copy(files / f"renewed.{part}", files / f"server.{part}")
        os.kill(server.pid, signal.SIGHUP)
        wait_until(lambda: line in server.log(), "the server has looked")
        assert connect(server.port).socket.getpeercert()["subject"][0][0][1] == name


def test_a_watcher_that_leaves_is_noticed(start_server, tls_flags, connect):
    port = start_server(*tls_flags).port
    watcher, client = connect(port), connect(port)
    assert watcher.command(b"watch") == b"OK"
    client.get(b"k")
    assert b"type=item_get key=k" in watcher.read_line(b"\n")
    watcher.close()
    wait_until(lambda: client.stats()["log_watchers"] == 0, "the watcher is gone")


@pytest.mark.parametrize("word, name, cause", [("ssl_chain_cert", "missing.pem", "No such file"),
                                               ("ssl_chain_cert", "server.key", "no start line"),
                                               ("ssl_key", "client.key", "mismatch"),
                                               ("ssl_ca_cert", "server.key", "no certificate")])
def test_a_file_that_will_not_do_is_named(refusal, tls_flags, files, word, name, cause):
    line = refusal(*tls_flags, "-o", f"{word}={files}/{name}")
    assert f"{word}={files}/{name}" in line and cause in line


def test_refresh_certs_without_tls(client):
    assert client.command(b"refresh_certs") == b"SERVER_ERROR TLS is not enabled"
