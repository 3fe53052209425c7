"""A network for pods: a namespace that has only loopback, and a DNS server like a cluster's.

Each pod has an address of its own on that loopback, so the manifests' ports can be used as they
are, and nothing can reach or disturb the machine's own network.
"""

import contextlib
import ctypes
import fcntl
import os
import socket
import socketserver
import struct
import threading
import time

from media.volume import run_or_skip

NAMESPACE = "shop"
DOMAIN = f"{NAMESPACE}.svc.cluster.local"
_DNS_ADDRESS = "127.0.0.53"
RESOLV_CONF = (f"nameserver {_DNS_ADDRESS}\nsearch {DOMAIN} svc.cluster.local cluster.local\n"
               "options ndots:5\n")

_CLONE_NEWNET = 0x40000000
_SIOCSIFFLAGS, _IFF_UP = 0x8914, 1
_TYPE_A = 1
_NO_ERROR, _SERVER_FAILURE, _NO_SUCH_NAME = 0, 2, 3


@contextlib.contextmanager
def private_loopback():
    """Applies to this thread, and to the threads and processes that it starts."""
    run_or_skip("no namespaces", "unshare", "--net", "--mount", "--pid", "--fork", "--mount-proc",
                "true")
    libc = ctypes.CDLL(None, use_errno=True)
    with open("/proc/thread-self/ns/net") as original:
        assert libc.unshare(_CLONE_NEWNET) == 0, os.strerror(ctypes.get_errno())
        try:
            with socket.socket() as control:
                fcntl.ioctl(control, _SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", _IFF_UP))
            yield
        finally:
            assert libc.setns(original.fileno(), _CLONE_NEWNET) == 0


class Dns:
    """Answers with what was published `lag_seconds` ago, as a cache in the cluster may."""

    def __init__(self, cleanup):
        self._history = [(0, {})]
        self.lag_seconds = 0
        self.is_failing = False
        dns = self

        class Handler(socketserver.BaseRequestHandler):
            def handle(self):
                query, connection = self.request
                connection.sendto(dns._reply_to(query), self.client_address)

        server = cleanup.enter_context(socketserver.UDPServer((_DNS_ADDRESS, 53), Handler))
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        cleanup.callback(server.shutdown)

    def publish(self, records):
        """`records` has a list of addresses for each name within DOMAIN."""
        self._history.append((time.monotonic(), records))

    def _addresses_of(self, name):
        records = [records for published_at, records in self._history
                   if published_at <= time.monotonic() - self.lag_seconds][-1]
        return name.endswith(f".{DOMAIN}") and records.get(name.removesuffix(f".{DOMAIN}"))

    def _reply_to(self, query):
        labels, end = [], 12
        while length := query[end]:
            labels.append(query[end + 1:end + 1 + length].decode().lower())
            end += 1 + length
        [kind] = struct.unpack_from("!H", query, end + 1)
        addresses = self._addresses_of(".".join(labels))
        code = _SERVER_FAILURE if self.is_failing else _NO_ERROR if addresses else _NO_SUCH_NAME
        # 0xc00c points at the name in the question.
        answers = [struct.pack("!HHHIH", 0xc00c, _TYPE_A, 1, 30, 4) + socket.inet_aton(address)
                   for address in (addresses if code == _NO_ERROR and kind == _TYPE_A else [])]
        header = query[:2] + struct.pack("!5H", 0x8580 | code, 1, len(answers), 0, 0)
        return header + query[12:end + 5] + b"".join(answers)
