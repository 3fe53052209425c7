"""Pipelines requests on several connections at once, and kills the server in the midst of them.

Requests are encoded beforehand and replies are parsed afterwards. Otherwise the server would be
waiting for Python, and idle, at nearly every kill.
"""

import selectors
import socket
import time

from support.client import Hit, parse_stats
from support.server import HOST
from support.waiting import TIMEOUT_SECONDS

BURSTS_IN_FLIGHT = 2
# A burst ends with these. Their replies mark progress, and tell the counters shortly before a kill.
STATS_GROUPS = ("", "pool", "index")
STATS_REQUESTS = "".join(f"stats {group}\r\n" for group in STATS_GROUPS).encode()
END_OF_BURST = b"STAT engine "


class Stream:
    """One connection's bursts of requests, and all that came back."""

    def __init__(self, bursts):
        self._bursts = bursts
        self._encoded = [b"".join(request.encode() for request in burst) + STATS_REQUESTS
                         for burst in bursts]
        self._socket = None
        self._unsent = bytearray()
        self._received = bytearray()
        self._searched_bytes = 0
        self._parsed_bytes = 0
        self._bursts_begun = 0
        self.bursts_answered = 0
        self.stats = {}

    def connect(self, port):
        self._socket = socket.create_connection((HOST, port))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.setblocking(False)
        return self._socket

    def send(self):
        """Returns whether there is more to send right now."""
        while self._bursts_begun < min(len(self._bursts), self.bursts_answered + BURSTS_IN_FLIGHT):
            self._unsent += self._encoded[self._bursts_begun]
            self._bursts_begun += 1
        try:
            del self._unsent[:self._socket.send(self._unsent)]
        except BlockingIOError:
            pass
        return bool(self._unsent)

    def receive(self):
        data = self._socket.recv(1 << 18)
        assert data, "the server closed a connection"
        self._received += data
        while (found := self._received.find(END_OF_BURST, self._searched_bytes)) >= 0:
            self._searched_bytes = found + len(END_OF_BURST)
            self.bursts_answered += 1

    def drain(self):
        """A reply counts as given even if it is read only after the server's death."""
        self._socket.settimeout(TIMEOUT_SECONDS)
        try:
            while data := self._socket.recv(1 << 18):
                self._received += data
        except ConnectionResetError:
            pass

    def close(self):
        if self._socket:
            self._socket.close()

    def exchanges(self):
        """Yields (request, is_answered, reply) for each request that may have been sent, and sets
        `stats`. The reply to a gets is a Hit or None."""
        is_answered = True
        last_stats = {}
        for burst in self._bursts[:self._bursts_begun]:
            for request in burst:
                try:
                    reply = self._take_reply(request) if is_answered else None
                except EOFError:
                    is_answered, reply = False, None
                yield request, is_answered, reply
            try:
                for group in STATS_GROUPS if is_answered else ():
                    last_stats[group] = self._take_until(b"\r\nEND\r\n")
            except EOFError:
                is_answered = False
        for text in last_stats.values():
            self.stats.update(parse_stats(text.split(b"\r\n")))

    def _take_reply(self, request):
        line = self._take_until(b"\r\n")
        if request.command != b"gets":
            return line
        if line == b"END":
            return None
        word, key, flags, size, cas = line.split(b" ")
        assert (word, key) == (b"VALUE", request.key)
        value = self._take_until(b"\r\nEND\r\n", skip_bytes=int(size))
        assert len(value) == int(size)
        return Hit(value, int(flags), int(cas))

    def _take_until(self, terminator, skip_bytes=0):
        start = self._parsed_bytes
        end = self._received.find(terminator, start + skip_bytes)
        if end < 0:
            raise EOFError
        self._parsed_bytes = end + len(terminator)
        return bytes(self._received[start:end])


def run_streams(server, streams, goal):
    """Keeps the streams going until `goal` bursts are answered, and leaves them connected."""
    with selectors.DefaultSelector() as selector:
        for stream in streams:
            selector.register(stream.connect(server.port), selectors.EVENT_WRITE, stream)
        while sum(stream.bursts_answered for stream in streams) < goal:
            ready = selector.select(TIMEOUT_SECONDS)
            assert ready, "the server has stopped answering"
            for key, events in ready:
                if events & selectors.EVENT_READ:
                    key.data.receive()
                wants_write = selectors.EVENT_WRITE if key.data.send() else 0
                selector.modify(key.fileobj, selectors.EVENT_READ | wants_write, key.data)


def spin(seconds):
    """A sleep is too coarse to land inside a burst."""
    end = time.perf_counter() + seconds
    while time.perf_counter() < end:
        pass
