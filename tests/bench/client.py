"""A text-protocol client, for the rows that need pacing, single latencies or other commands."""

from __future__ import annotations

import contextlib
import socket
import time
from collections.abc import Iterator, Sequence

from servers import MAX_REPLY_BYTES, BenchError, Server


class Client:
    """One connection. Each method waits for its reply, and raises at one it does not expect."""

    def __init__(self, server: Server, connection: socket.socket) -> None:
        self._server = server
        self._connection = connection
        self._replies = connection.makefile("rb")

    def close(self) -> None:
        self._replies.close()

    def command(self, line: bytes) -> None:
        """For the commands that answer `OK`."""
        self._connection.sendall(line + b"\r\n")
        self._expect(b"OK\r\n")

    def set(self, key: bytes, value: bytes) -> None:
        self.set_many([(key, value)])

    def set_many(self, items: Sequence[tuple[bytes, bytes]]) -> None:
        self._connection.sendall(b"".join(b"set %b 0 0 %d\r\n%b\r\n" % (key, len(value), value)
                                          for key, value in items))
        for _ in items:
            self._expect(b"STORED\r\n")

    def append(self, key: bytes, value: bytes) -> None:
        self._connection.sendall(b"append %b 0 0 %d\r\n%b\r\n" % (key, len(value), value))
        self._expect(b"STORED\r\n")

    def get_into(self, key: bytes, value: bytearray) -> bool:
        """Returns whether it was a hit, whose length must be that of `value`."""
        self._connection.sendall(b"get %b\r\n" % key)
        if self._expect(b"VALUE %b 0 %d\r\n" % (key, len(value)), b"END\r\n") == b"END\r\n":
            return False
        # Beyond its own small buffer, the reader calls recv_into on `value` itself.
        self._replies.readinto(value)
        self._expect(b"\r\n")
        self._expect(b"END\r\n")
        return True

    def check_value(self, key: bytes, expected: bytes, buffer: bytearray | None = None) -> float:
        """Returns the seconds that the get took. A `buffer` in use before takes no page faults."""
        value = bytearray(len(expected)) if buffer is None else buffer
        start = time.perf_counter()
        is_hit = self.get_into(key, value)
        seconds = time.perf_counter() - start
        if not is_hit or value != expected:
            raise BenchError(f"{self._server.contender.name} has "
                             f"{'a wrong value for' if is_hit else 'lost'} {key.decode()}")
        return seconds

    def _expect(self, *lines: bytes) -> bytes:
        line = self._replies.readline(MAX_REPLY_BYTES)
        if line not in lines:
            self._server.check_alive()
            raise BenchError(f"{self._server.contender.name} answered {line[:200]!r} "
                             f"in place of {lines[0]!r}")
        return line


@contextlib.contextmanager
def connected(server: Server) -> Iterator[Client]:
    with server.connect() as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with contextlib.closing(Client(server, connection)) as client:
            yield client


def paced(per_second: float, seconds: float) -> Iterator[int]:
    """Counts from 0, each number at its time. After a delay it catches up."""
    start = time.monotonic()
    for number in range(max(1, round(per_second * seconds))):
        time.sleep(max(0, start + number / per_second - time.monotonic()))
        yield number
