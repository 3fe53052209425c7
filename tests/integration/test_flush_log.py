"""The log says who has sent flush_all or flush_prefix."""

import contextlib
import os
import re
import socket

from support.binary import BinaryClient, Op, packet
from support.client import Client, connect_unix
from support.server import HOST
from support.waiting import TIMEOUT_SECONDS, wait_until


def address_of(connection):
    return "%s:%d" % connection.getsockname()


def test_each_kind_of_flush_is_logged_with_its_sender(server, client):
    binary = server.connect(kind=BinaryClient)
    assert client.ask(b"flush_all 900 noreply\r\nflush_prefix a\x1b:\r\n") == b"OK\r\n"
    binary.call(packet(Op.FLUSH))
    assert re.findall(r"info: (flush.*)", server.log()) == [
        f"flush_all 900 from {address_of(client.socket)}",
        f"flush_prefix a%1B%3A from {address_of(client.socket)}",
        f"flush_all from {address_of(binary.socket)}"]


def test_the_sender_of_a_datagram(start_server, spare_port):
    port = spare_port()
    server = start_server("-U", port)
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.settimeout(TIMEOUT_SECONDS)
        sender.connect((HOST, port))
        sender.send(b"\0\0\0\0\0\1\0\0flush_all\r\n")
        assert sender.recv(100).endswith(b"OK\r\n")
        assert f"flush_all from {address_of(sender)} (UDP)" in server.log()


def test_the_process_at_a_unix_socket_and_its_login(start_server, folder):
    (folder / "logins").write_text("alice:sesame\n")
    server = start_server("-s", folder / "socket", "-Y", folder / "logins")
    with contextlib.closing(Client(connect_unix(folder / "socket"))) as client:
        client.set(b"login", b"alice sesame")
        assert client.command(b"flush_all") == b"OK"
    assert f"flush_all from process {os.getpid()} of user {os.getuid()} as alice" in server.log()


def test_a_flood_of_flushes_is_counted_and_hides_no_other_kind(server, client):
    assert set(client.pipeline([b"flush_prefix p\r\n"] * 500 + [b"flush_all\r\n"])) == {b"OK"}
    assert "flush_all from" in server.log()
    second = client.stats()["time"]
    wait_until(lambda: client.stats()["time"] > second, "the next second begins")
    assert client.command(b"flush_prefix p") == b"OK"
    left_out = sum(map(int, re.findall(r"after (\d+) that were not logged", server.log())))
    assert left_out > 0 and left_out + server.log().count("flush_prefix p from") == 501
