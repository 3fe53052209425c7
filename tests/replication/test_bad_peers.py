"""Each peer that cannot be followed gets one clear line, and costs no data."""

import contextlib
import socket
import threading

import pytest

from support.binary import BinaryClient, packet
from support.link_proxy import FROM_TARGET, TO_TARGET
from support.memcached import running_memcached
from support.replication import (assert_same_items, replica_of, status, wait_for_line,
                                 wait_until_applied, wait_until_in_sync)
from support.server import HOST
from support.tier import values_of
from support.waiting import wait_until


@pytest.fixture
def standby(primary, start_replica):
    """It has an item, and is stopped."""
    writer, replica = primary.connect(), start_replica(primary.port)
    writer.set(b"k", b"v")
    wait_until_applied(writer, replica.connect())
    replica.stop()
    return replica


def follow_in_vain(standby, port, text, has_retried=lambda: True):
    standby.flags += replica_of(port)
    wait_for_line(standby.start(), text)
    wait_until(has_retried, "it has tried again")
    [line] = [line for line in standby.log().splitlines() if " warning: " in line]
    assert f"{HOST}:{port}" in line and line.isprintable()
    client = standby.connect()
    assert client.command(b"promote force") == b"OK"
    assert client.get(b"k") == b"v"


@contextlib.contextmanager
def peer_that_answers(reply):
    """Yields its port, and the list of what it has been asked."""
    requests = []

    def serve():
        with contextlib.suppress(OSError):
            while True:
                with listener.accept()[0] as connection, contextlib.suppress(ConnectionError):
                    requests.append(connection.recv(100))
                    connection.sendall(reply)
                    while connection.recv(4096):
                        pass

    with socket.create_server((HOST, 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield listener.getsockname()[1], requests
        listener.shutdown(socket.SHUT_RDWR)


def test_memcached(standby):
    with running_memcached() as port:
        follow_in_vain(standby, port, "it is memcached")


def test_the_node_itself(standby):
    follow_in_vain(standby, standby.port, "it is this node itself")


def test_a_port_where_nobody_listens(standby, spare_port):
    follow_in_vain(standby, spare_port(), "Connection refused")


@pytest.mark.parametrize("reply, text", [
    (b"SERVER_ERROR the stream has version 2 here, not 1\r\n", "version 2 here, not 1"),
    (b"HTTP/1.1 400 \x1b[2JBad Request\r\n", "it says: HTTP/1.1 400"),
    (bytes(5000), "does not speak memcached's protocol"),
], ids=["a later version", "a web server", "no lines"])
def test_another_kind_of_server(standby, reply, text):
    with peer_that_answers(reply) as (port, requests):
        follow_in_vain(standby, port, text, lambda: len(requests) >= 3)
    assert set(requests) <= {b"replicate 1\r\n", b""}


def test_a_replica_of_a_later_version_is_told_so(client):
    assert client.command(b"replicate 2") == b"SERVER_ERROR the stream has version 1 here, not 2"
    for request in b"replicate", b"replicate x", b"promote now", b"promote force now":
        assert client.command(request) == b"CLIENT_ERROR bad command line format"


@pytest.mark.parametrize("direction", [FROM_TARGET, TO_TARGET])
def test_a_garbled_stream_is_begun_anew(primary, link, start_replica, direction):
    writer, replica = primary.connect(), start_replica(link.port)
    reader = replica.connect()
    wait_until_in_sync(reader)
    link.corrupt(direction, after_bytes=20)
    writer.set_many(values_of(100))
    wait_for_line(replica if direction == FROM_TARGET else primary, "its stream is garbled")
    wait_until(lambda: status(reader)["walks"] == 2, "it has begun anew")
    assert len(assert_same_items(writer, reader)) == 100


def test_a_client_that_sends_nonsense_for_frames_changes_nothing(server, client, rng):
    client.set(b"k", b"v")
    before = status(client)
    stranger = server.connect()
    assert stranger.command(b"replicate 1") == b"OK"
    stranger.send(rng.randbytes(100))
    assert stranger.read_until_closed() == b""
    assert {**status(client), "bytes_received": 0} == before
    assert client.get(b"k") == b"v"


def test_links_are_limited_and_silent_ones_are_closed(server, client):
    strangers = []
    while (reply := client.command(b"replicate 1")) == b"OK":
        strangers.append(client)
        client = server.connect()
    assert reply == b"SERVER_ERROR too many replicas" and len(strangers) >= 16
    assert strangers[0].read_until_closed() == b""


def test_an_own_opcode_in_another_shape_is_unknown_as_in_memcached(server):
    client = server.connect(kind=BinaryClient)
    for opcode in 0xe0, 0xe1:
        assert client.call(packet(opcode, value=b"value")).status == 0x81
