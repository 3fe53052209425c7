"""Unix sockets and UDP."""

import socket
import stat
import struct

import pytest

from support.binary import Op, packet
from support.client import Client, connect_unix, storage_request
from support.server import HOST
from support.waiting import TIMEOUT_SECONDS

FRAME = struct.Struct(">HHHH")


@pytest.fixture
def path(folder):
    return folder / "socket"


def stats_via(path, group=""):
    with connect_unix(path) as connection:
        return Client(connection).stats(group)


@pytest.mark.parametrize("flags, mode", [([], 0o700), (["-a", "0766"], 0o766)])
def test_a_unix_socket_has_its_mode_and_goes_with_the_server(start_server, path, flags, mode):
    server = start_server("-s", path, *flags)
    assert stat.S_IMODE(path.stat().st_mode) == mode
    assert stats_via(path)["pid"] == server.pid
    server.stop()
    assert not path.exists()


def test_a_unix_socket_turns_the_network_off(start_server, path):
    server = start_server("-s", path, "-l", HOST)
    assert {value
            for name, value in stats_via(path, "conns").items()
            if "addr" in name} == {f"unix:{path}"}
    assert "no effect: -l (with -s)" in server.log()
    with pytest.raises(ConnectionRefusedError):
        server.connect()


def test_only_a_dead_socket_is_replaced(start_server, refusal, path):
    server = start_server("-s", path)
    assert "in use" in refusal("-s", path)
    server.kill()
    server.start()
    assert stats_via(path)["pid"] == server.pid
    server.stop()
    path.write_text("mine")
    assert "not a socket" in refusal("-s", path)
    assert path.read_text() == "mine"
    assert "at most 107 bytes" in refusal("-s", path.with_name("s" * 200))


class Datagrams:
    def __init__(self, port):
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
        self.socket.settimeout(TIMEOUT_SECONDS)
        self.socket.connect((HOST, port))
        self.number = 0

    def send(self, requests, count=1):
        self.number += 1
        self.socket.send(FRAME.pack(self.number, 0, count, 0) + requests)

    def ask(self, requests, **frame):
        self.send(requests, **frame)
        parts, count = {}, 1
        while len(parts) < count:
            datagram = self.socket.recv(1 << 16)
            number, position, count, reserved = FRAME.unpack_from(datagram)
            assert (number, reserved) == (self.number, 0) and len(datagram) <= 1400
            parts[position] = datagram[FRAME.size:]
        return b"".join(parts[position] for position in range(count))


@pytest.fixture
def udp_server(new_server):
    with socket.socket(type=socket.SOCK_DGRAM) as finder:
        finder.bind((HOST, 0))
        port = finder.getsockname()[1]
    server = new_server("-l", HOST, "-U", port).start()
    datagrams = Datagrams(port)
    with datagrams.socket:
        yield server, datagrams


def test_udp_is_off_by_default(client):
    assert not any(str(value).startswith("udp") for value in client.stats("conns").values())


def test_a_long_reply_comes_in_numbered_datagrams(udp_server, rng):
    server, udp = udp_server
    value = rng.randbytes(40_000)
    assert udp.ask(storage_request(b"set", b"k", value)) == b"STORED\r\n"
    assert udp.ask(b"get k\r\nmn\r\n") == b"VALUE k 0 40000\r\n%b\r\nEND\r\nMN\r\n" % value
    assert udp.ask(b"get" + b" none" * 5000 + b"\r\n") == b"END\r\n"
    assert server.connect().get(b"k") == value


def test_each_datagram_stands_alone(udp_server):
    _, udp = udp_server
    for unanswered in [b"", b"get cut", b"set k 0 0 9\r\ncut", b"set k 0 0 9999999 noreply\r\n",
                       b"quit\r\n"]:
        udp.send(unanswered)
        udp.socket.send(b"short")
        assert udp.ask(packet(Op.VERSION)).endswith(b"1.6.45")
        assert udp.ask(b"get k\r\n") == b"END\r\n"


def test_what_udp_cannot_carry_is_refused(udp_server):
    server, udp = udp_server
    server.connect().set(b"k", bytes(1 << 20))
    assert udp.ask(b"get k k k\r\n") == b"SERVER_ERROR reply too large for UDP\r\n"
    assert udp.ask(b"mn\r\n", count=2) == b"SERVER_ERROR multi-packet request not supported\r\n"
    assert udp.ask(b"watch\r\n") == b"ERROR\r\n"
