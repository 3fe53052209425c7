"""Debian 13's memcached, as a peer to compare with."""

import contextlib
import os
import socket
import subprocess
from pathlib import Path

from support.server import HOST, IS_ROOT, reserve_port
from support.waiting import TIMEOUT_SECONDS, wait_until

MEMCACHED = Path(__file__).with_name("memcached")
MEMCACHED_TOOL = (Path(__file__).parents[2] /
                  "build/memcached/usr/share/memcached/scripts/memcached-tool")


@contextlib.contextmanager
def running_memcached(*flags, environment=None, unix_socket=None, listen=HOST):
    """Yields its port, which is not served if there is a `unix_socket`."""
    with reserve_port() as reservation:
        port = reservation.getsockname()[1]
        place = ["-s", unix_socket] if unix_socket else ["-l", listen, "-p", port]
        command = [MEMCACHED, *place, "-t", 1, *flags, *(["-u", "root"] if IS_ROOT else [])]
        process = subprocess.Popen([str(word) for word in command],
                                   env={**os.environ, **(environment or {})})

        def is_listening():
            assert process.poll() is None, "memcached has exited"
            with socket.socket(socket.AF_UNIX if unix_socket else socket.AF_INET) as probe:
                return probe.connect_ex(str(unix_socket) if unix_socket else (HOST, port)) == 0

        try:
            wait_until(is_listening, "memcached listens")
            yield port
        finally:
            process.kill()
            process.wait(TIMEOUT_SECONDS)
