"""Debian's memcached, as a peer to compare with."""

import contextlib
import socket
import subprocess

from support.server import HOST, IS_ROOT, reserve_port
from support.waiting import PATIENCE_SECONDS, wait_until


@contextlib.contextmanager
def running_memcached(*flags):
    """Yields its port."""
    with reserve_port() as reservation:
        port = reservation.getsockname()[1]
        process = subprocess.Popen(["memcached", "-l", HOST, "-p", str(port), "-t", "1", *flags,
                                    *(["-u", "root"] if IS_ROOT else [])])

        def is_listening():
            assert process.poll() is None, "memcached has exited"
            with socket.socket() as probe:
                return probe.connect_ex((HOST, port)) == 0

        try:
            wait_until(is_listening, "memcached listens")
            yield port
        finally:
            process.kill()
            process.wait(PATIENCE_SECONDS)
