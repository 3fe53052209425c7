"""The processes of a trial cluster, and their ports."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import os
import shutil
import signal
import socket
import subprocess
from pathlib import Path

HOST = "127.0.0.1"
PR_SET_PDEATHSIG = 1


class ClusterError(Exception):
    pass


def find_program(name: str) -> str:
    """Debian keeps haproxy in a folder that only root has in its PATH."""
    found = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    if found is None:
        raise ClusterError(f"{name} is not installed")
    return found


class Ports:
    """Hands out ports from `first` on. Once one is taken, or if `first` is 0, the kernel chooses.

    Each port stays bound, without listening, so it is still free when its program restarts.
    """

    def __init__(self, first: int, cleanup: contextlib.ExitStack) -> None:
        self._next = first
        self._cleanup = cleanup

    def reserve(self) -> int:
        reservation = self._cleanup.enter_context(socket.socket())
        reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            reservation.bind((HOST, self._next))
        except (OSError, OverflowError):
            self._next = 0
            reservation.bind((HOST, 0))
        if self._next:
            self._next += 1
        return int(reservation.getsockname()[1])


def _die_with(parent: int) -> None:
    ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, int(signal.SIGKILL))
    # No signal comes for a parent that has died since the fork.
    if os.getppid() != parent:
        os._exit(1)


class Program:
    """A command line that can be started again and again. Its output goes to `log`."""

    def __init__(self, name: str, command: list[str], folder: Path) -> None:
        self.name = name
        self.log = folder / f"{name}.log"
        self._command = command
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def pid(self) -> int:
        assert self._process is not None
        return self._process.pid

    def start(self) -> None:
        # These variables would add to the flags, or clash with them.
        environment = {name: value for name, value in os.environ.items()
                       if not name.startswith(("ETCD_", "STILLCACHED_LISTEN", "NOTIFY_SOCKET"))}
        # In a session of its own, it does not get the terminal's Ctrl-C.
        with open(self.log, "ab") as log:
            self._process = subprocess.Popen(
                self._command, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log,
                start_new_session=True, preexec_fn=functools.partial(_die_with, os.getpid()))

    def how_it_ended(self) -> str | None:
        """None while it runs."""
        assert self._process is not None
        status = self._process.poll()
        if status is None:
            return None
        return f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"

    def end_of_log(self) -> str:
        lines = self.log.read_text(errors="replace").splitlines()[-5:]
        return "".join(f"\n  {self.name}: {line}" for line in lines)

    def kill(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()
