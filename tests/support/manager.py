"""Stands in for systemd."""

import contextlib
import socket

from support.waiting import TIMEOUT_SECONDS


class Manager:
    """The end of $NOTIFY_SOCKET that is systemd's."""

    def __init__(self, path):
        self.environment = {"NOTIFY_SOCKET": str(path)}
        self.heard = []
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.bind(str(path))

    def hears(self, message, seconds=TIMEOUT_SECONDS):
        """False after so many seconds of silence."""
        self._socket.settimeout(seconds)
        with contextlib.suppress(TimeoutError):
            while True:
                self.heard.append(self._socket.recv(4096).decode())
                if self.heard[-1] == message:
                    return True
        return False

    def close(self):
        self._socket.close()
