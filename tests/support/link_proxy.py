"""A TCP proxy that stands for the network between two processes, so that a test can break it."""

import collections
import contextlib
import select
import socket
import struct
import threading

from support.server import HOST

TO_TARGET = "to the target"
FROM_TARGET = "from the target"
BLOCK_BYTES = 256 << 10


class _Flow:
    """One direction of a connection. It reads a block only once it has passed on the last."""

    def __init__(self, direction, source, sink):
        self.direction, self.source, self.sink = direction, source, sink
        self.pending = b""
        self.has_ended = False


class LinkProxy:
    """Carries connections from `port` to `target_port`, in a thread, from construction to `close`.

    Each change has taken effect when its method returns. `carried[direction]` counts the bytes that
    were passed on, and `connection_count` the connections.
    """

    def __init__(self, target_port):
        self.target_port = target_port
        self.carried = collections.Counter()
        self.connection_count = 0
        self.corrupted_count = 0
        self._listener = socket.create_server((HOST, 0), backlog=socket.SOMAXCONN)
        self._listener.setblocking(False)
        self.port = self._listener.getsockname()[1]
        self._connections = []  # each is a pair of flows
        self._cut = set()
        self._refuses = False
        self._bytes_before_damage = {}  # by direction
        self._is_closed = False
        self._lock = threading.Lock()
        self._turnstile = threading.Lock()
        self._alarm, self._bell = socket.socketpair()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def cut(self, *directions):
        """Lets nothing through in these directions, or in both: no byte, and no end of a
        connection. As with TCP on a real network, what was sent meanwhile arrives after `heal`,
        unless `reset` comes first. A new connection seems to open, and then hears nothing."""
        with self._changing():
            self._cut.update(directions or (TO_TARGET, FROM_TARGET))

    def reset(self):
        """Resets the connections that there are now, and drops what they have not delivered."""
        with self._changing():
            self._reset_all()

    def refuse(self):
        """Like `reset`, and also resets each new connection, until `heal`."""
        with self._changing():
            self._refuses = True
            self._reset_all()

    def heal(self):
        with self._changing():
            self._cut.clear()
            self._refuses = False

    def corrupt(self, direction, after_bytes=0):
        """Inverts one byte: the one that follows the next `after_bytes` in that direction."""
        with self._changing():
            self._bytes_before_damage[direction] = after_bytes

    def close(self):
        with self._changing():
            self._is_closed = True
            self._reset_all()
        self._thread.join()
        for own in self._listener, self._alarm, self._bell:
            own.close()

    @contextlib.contextmanager
    def _changing(self):
        """The thread holds `_lock` even while it polls, since the kernel does not close a socket
        that is being polled. `_turnstile` keeps it from taking the lock straight back."""
        with self._turnstile:
            self._bell.send(b"!")
            with self._lock:
                yield

    def _run(self):
        while True:
            with self._turnstile:
                self._lock.acquire()
            try:
                if self._is_closed:
                    return
                self._serve_ready({descriptor for descriptor, _ in self._poller().poll()})
            finally:
                self._lock.release()

    def _serve_ready(self, ready):
        if self._alarm.fileno() in ready:
            self._alarm.recv(4096)
        if self._listener.fileno() in ready:
            self._accept()
        for flows in list(self._connections):
            if any(flow.source.fileno() in ready for flow in flows):
                self._serve(flows)

    def _open_flows(self, flows):
        return [flow for flow in flows if not flow.has_ended and flow.direction not in self._cut]

    def _poller(self):
        events = collections.Counter({self._alarm: select.POLLIN})
        if TO_TARGET not in self._cut:
            events[self._listener] = select.POLLIN
        for flows in self._connections:
            for flow in self._open_flows(flows):
                if flow.pending:
                    events[flow.sink] |= select.POLLOUT
                else:
                    events[flow.source] |= select.POLLIN
        poller = select.poll()
        for watched, mask in events.items():
            poller.register(watched, mask)
        return poller

    def _accept(self):
        try:
            client, _ = self._listener.accept()
        except BlockingIOError:
            return
        if self._refuses:
            _reset(client)
            return
        target = socket.socket()
        for end in client, target:
            end.setblocking(False)
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        target.connect_ex((HOST, self.target_port))
        self.connection_count += 1
        self._connections.append((_Flow(TO_TARGET, client, target),
                                  _Flow(FROM_TARGET, target, client)))

    def _serve(self, flows):
        try:
            for flow in self._open_flows(flows):
                with contextlib.suppress(BlockingIOError):
                    self._move(flow)
        except OSError:
            self._drop(flows, _reset)
        else:
            if all(flow.has_ended for flow in flows):
                self._drop(flows, socket.socket.close)

    def _move(self, flow):
        if not flow.pending:
            block = flow.source.recv(BLOCK_BYTES)
            if not block:
                flow.has_ended = True
                flow.sink.shutdown(socket.SHUT_WR)
                return
            flow.pending = memoryview(self._damaged(flow.direction, block))
        sent = flow.sink.send(flow.pending)
        flow.pending = flow.pending[sent:]
        self.carried[flow.direction] += sent

    def _damaged(self, direction, block):
        if direction not in self._bytes_before_damage:
            return block
        place = self._bytes_before_damage.pop(direction)
        if place >= len(block):
            self._bytes_before_damage[direction] = place - len(block)
            return block
        self.corrupted_count += 1
        return block[:place] + bytes([block[place] ^ 0xff]) + block[place + 1:]

    def _drop(self, flows, end):
        self._connections.remove(flows)
        for flow in flows:
            end(flow.source)

    def _reset_all(self):
        for flows in list(self._connections):
            self._drop(flows, _reset)
        # During a cut, new connections wait in the listener's queue.
        with contextlib.suppress(BlockingIOError):
            while True:
                _reset(self._listener.accept()[0])


def _reset(connection):
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    connection.close()
