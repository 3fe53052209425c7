"""A strict client of the text protocol, which shows the tests every byte of a reply."""

import select
import socket
from typing import NamedTuple

from support.waiting import TIMEOUT_SECONDS

VERSION_REPLY = b"VERSION 1.6.45\r\n"
OUT_OF_MEMORY = b"SERVER_ERROR out of memory storing object"
TOO_LARGE = b"SERVER_ERROR object too large for cache"


class Hit(NamedTuple):
    value: bytes
    flags: int
    cas: int

    def __repr__(self):
        return f"Hit({abridged(self.value)}, flags={self.flags}, cas={self.cas})"


def abridged(value):
    return repr(value) if len(value) <= 48 else f"{value[:24]}..{value[-16:]} ({len(value)} bytes)"


def storage_request(command, key, value, flags=0, ttl=0, cas=None):
    suffix = b"" if cas is None else b" %d" % cas
    return b"%b %b %d %d %d%b\r\n%b\r\n" % (command, key, flags, ttl, len(value), suffix, value)


def parse_stats(lines):
    stats = {}
    for line in lines:
        word, name, value = line.decode().split(" ")
        assert word == "STAT" and name not in stats, line
        stats[name] = int(value) if value.isdigit() else value
    return stats


def has_reply(client):
    return bool(select.select([client.socket], [], [], 0)[0])


def connect_tcp(host, port):
    connection = socket.create_connection((host, port), timeout=TIMEOUT_SECONDS)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection


def connect_unix(path):
    connection = socket.socket(socket.AF_UNIX)
    connection.settimeout(TIMEOUT_SECONDS)
    connection.connect(str(path))
    return connection


class Client:
    """One connection. Single-line replies are returned without their line end."""

    def __init__(self, connected_socket):
        self.socket = connected_socket
        self._received = bytearray()

    def close(self):
        self.socket.close()

    def send(self, data):
        """Takes in replies meanwhile, since the server does not read a client that does not."""
        poller = select.poll()
        poller.register(self.socket, select.POLLIN | select.POLLOUT)
        unsent = memoryview(data)
        while unsent:
            ready = poller.poll(TIMEOUT_SECONDS * 1000)
            assert ready, "the server neither reads nor writes"
            if ready[0][1] & select.POLLOUT:
                unsent = unsent[self.socket.send(unsent):]
            else:
                self._receive()

    def read(self, size):
        while len(self._received) < size:
            self._receive()
        data = bytes(memoryview(self._received)[:size])
        del self._received[:size]
        return data

    def read_line(self, ending=b"\r\n"):
        while (end := self._received.find(ending)) < 0:
            self._receive()
        return self.read(end + len(ending))[:end]

    def read_until_closed(self):
        while data := self.socket.recv(1 << 20):
            self._received += data
        return self.read(len(self._received))

    def finish(self):
        """Closes the sending half, and returns all that the server has yet to say."""
        self.socket.shutdown(socket.SHUT_WR)
        return self.read_until_closed()

    def ask(self, requests):
        """The whole reply to `requests`. A `version` after them shows where it ends, and that the
        connection is still in step."""
        self.send(requests + b"version\r\n")
        while not self._received.endswith(VERSION_REPLY):
            self._receive()
        return self.read(len(self._received))[:-len(VERSION_REPLY)]

    def command(self, line):
        self.send(line + b"\r\n")
        return self.read_line()

    def pipeline(self, requests):
        """Sends requests whose replies are one line each."""
        self.send(b"".join(requests))
        lines = []
        while True:
            *whole, rest = bytes(self._received).split(b"\r\n", len(requests) - len(lines))
            lines += whole
            self._received[:] = rest
            if len(lines) == len(requests):
                return lines
            self._receive()

    def store(self, command, key, value, **fields):
        self.send(storage_request(command, key, value, **fields))
        return self.read_line()

    def set(self, key, value, **fields):
        reply = self.store(b"set", key, value, **fields)
        assert reply == b"STORED", (key, reply)

    def set_many(self, values):
        requests = [storage_request(b"set", key, value) for key, value in values.items()]
        assert set(self.pipeline(requests)) == {b"STORED"}

    def gets_many(self, keys):
        self.send(b"gets %b\r\n" % b" ".join(keys))
        hits = {}
        while (line := self.read_line()) != b"END":
            word, key, flags, size, cas = line.split(b" ")
            assert word == b"VALUE" and key not in hits, line
            hits[key] = Hit(self.read(int(size)), int(flags), int(cas))
            assert self.read(2) == b"\r\n"
        assert hits.keys() <= set(keys)
        return hits

    def gets(self, key):
        return self.gets_many([key]).get(key)

    def get_many(self, keys):
        return {key: hit.value for key, hit in self.gets_many(keys).items()}

    def get(self, key):
        return self.get_many([key]).get(key)

    def stats(self, group=""):
        self.send(f"stats {group}\r\n".encode())
        return parse_stats(iter(self.read_line, b"END"))

    def _receive(self):
        data = self.socket.recv(1 << 18)
        assert data, f"the server closed the connection after {bytes(self._received[-200:])}"
        self._received += data
