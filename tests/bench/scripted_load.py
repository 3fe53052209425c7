"""A load generator for any protocol: it sends prepared rounds, and compares each byte of the
replies. `stillcache bench` cannot talk to Redis, and `redis-benchmark` cannot mix commands."""

from __future__ import annotations

import contextlib
import select
import socket
import time
from collections.abc import Iterator
from typing import NamedTuple

from servers import HOST, MAX_REPLY_BYTES, TIMEOUT_SECONDS, BenchError


class Round(NamedTuple):
    request: bytes
    reply: bytes


class Played(NamedTuple):
    rounds: int
    seconds: float


def play(port: int, rounds: Iterator[Round], connections: int,
         seconds: float = float("inf")) -> Played:
    """Each connection has one round under way, until the rounds or the seconds run out."""
    with contextlib.ExitStack() as stack:
        poller = stack.enter_context(select.epoll())
        sockets: dict[int, socket.socket] = {}
        for _ in range(connections):
            connection = stack.enter_context(
                socket.create_connection((HOST, port), TIMEOUT_SECONDS))
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            # With a timeout, Python polls before each call. Rounds fit in the socket's buffer.
            connection.settimeout(None)
            poller.register(connection, select.EPOLLIN)
            sockets[connection.fileno()] = connection

        start = time.perf_counter()
        awaited: dict[int, bytes] = {}
        for (descriptor, connection), (request, reply) in zip(sockets.items(), rounds):
            connection.sendall(request)
            awaited[descriptor] = reply
        done = 0
        while awaited:
            events = poller.poll(TIMEOUT_SECONDS)
            if not events:
                raise BenchError(f"the server on port {port} is silent for {TIMEOUT_SECONDS} s")
            goes_on = time.perf_counter() - start < seconds
            for descriptor, _ in events:
                connection = sockets[descriptor]
                received, expected = connection.recv(MAX_REPLY_BYTES), awaited.pop(descriptor, b"")
                if not received or not expected.startswith(received):
                    raise BenchError(f"the server on port {port} answered {received[:200]!r} "
                                     f"in place of {expected[:200]!r}")
                if len(received) < len(expected):
                    awaited[descriptor] = expected[len(received):]
                    continue
                done += 1
                if goes_on and (following := next(rounds, None)):
                    connection.sendall(following.request)
                    awaited[descriptor] = following.reply
        elapsed = time.perf_counter() - start
    return Played(done, elapsed)
