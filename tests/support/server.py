"""Runs the server under test: on a loopback port of its own, and ended by its pid."""

import fcntl
import os
import re
import signal
import socket
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

from support.client import Client, connect_tcp
from support.waiting import TIMEOUT_SECONDS, wait_until

HOST = "127.0.0.1"
POOL_ENGINES = ("dash", "clevel", "dash-lh", "pmap")
ENGINES = (*POOL_ENGINES, "dlht", "cuckoo")
IS_ROOT = os.geteuid() == 0

_DEFAULT_BIN = Path(__file__).parents[2] / "build/release/bin"
PROGRAM = Path(os.environ.get("STILLCACHED_BIN", _DEFAULT_BIN)) / "stillcached"
IS_SANITIZED = bool(os.environ.get("STILLCACHED_SANITIZERS"))
SANITIZER_REPORT = re.compile(r"Sanitizer|runtime error:")


def start_like(last_start, engine):
    """How `engine` starts where an index in the pool starts as `last_start`."""
    return last_start if engine in POOL_ENGINES or last_start == "empty" else "rebuilt"


def reserve_port():
    """A socket that is bound and does not listen. The kernel gives its port to nobody else, even
    between a kill and the restart, and yet a server can listen there."""
    reservation = socket.socket()
    reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    reservation.bind((HOST, 0))
    return reservation


class ToolResult(NamedTuple):
    status: int
    fields: dict  # the last of each name
    errors: str


def run_tool(*arguments):
    """Runs `info` or `check`."""
    done = subprocess.run([PROGRAM, *arguments], capture_output=True, text=True,
                          timeout=TIMEOUT_SECONDS)
    assert not SANITIZER_REPORT.search(done.stderr), done.stderr
    lines = re.findall(r"^([a-z ]+): +(.*)$", done.stdout, re.MULTILINE)
    return ToolResult(done.returncode, dict(lines), done.stderr)


class Server:
    """A command line that can be started again and again, on the same port.

    Every way of ending a run checks its exit status, and that no sanitizer spoke. `inherits`
    lists names and sockets, which each run gets as from systemd, and then it has no -p.
    """

    def __init__(self, *flags, environment=None, user="root", program=PROGRAM, inherits=()):
        self._program = program
        self._inherits = inherits
        self.flags = list(flags)
        self._reservation = reserve_port()
        self.port = self._reservation.getsockname()[1]
        self._user_flags = ["-u", user] if IS_ROOT and user else []
        self._environment = {name: value for name, value in os.environ.items()
                             if not name.startswith(("STILLCACHED_LISTEN", "PMEM_", "MEMCACHED_",
                                                     "NOTIFY_SOCKET", "WATCHDOG_"))}
        self._environment.update(environment or {})
        self._process = None
        self._log = None
        self._clients = []

    @property
    def pid(self):
        return self._process.pid

    def log(self):
        """The standard error of the latest run."""
        return os.pread(self._log.fileno(), 1 << 20, 0).decode(errors="replace")

    def spawn(self, stdout=subprocess.DEVNULL, waiting_signal=None):
        """Returns at once, while the server is still starting. A `waiting_signal` is blocked, and
        pending from the first instruction on."""
        def send_signal():
            signal.pthread_sigmask(signal.SIG_BLOCK, [waiting_signal])
            os.kill(os.getpid(), waiting_signal)

        assert self._process is None
        if self._log:
            self._log.close()
        self._log = tempfile.TemporaryFile()
        command = [self._program, *([] if self._inherits else ["-p", self.port]),
                   *self._user_flags, *self.flags]
        # Above the numbers that they are to have.
        copies = [fcntl.fcntl(given, fcntl.F_DUPFD_CLOEXEC, 100) for _, given in self._inherits]
        if copies:
            names = ":".join(name for name, _ in self._inherits)
            moves = " ".join(f"{number}<&{copy}-" for number, copy in enumerate(copies, 3))
            command = ["bash", "-c", f"LISTEN_PID=$$ LISTEN_FDS={len(copies)} "
                       f'LISTEN_FDNAMES={names} exec "$@" {moves}', "bash", *command]
        self._process = subprocess.Popen([str(word) for word in command], env=self._environment,
                                         stdin=subprocess.DEVNULL, stdout=stdout, stderr=self._log,
                                         pass_fds=copies,
                                         preexec_fn=send_signal if waiting_signal else None)
        for copy in copies:
            os.close(copy)

    def start(self):
        self.spawn()
        wait_until(lambda: "is listening on" in self.log() or self._process.poll() is not None,
                   "the server listens")
        if self._process.returncode is not None:
            raise AssertionError(f"the server exited with {self._reap()}:\n{self.log()}")
        return self

    def run_to_exit(self):
        """For a command line that must not serve. Returns its status and standard output."""
        with tempfile.TemporaryFile("w+") as output:
            self.spawn(stdout=output)
            wait_until(lambda: "is listening on" in self.log() or self._process.poll() is not None,
                       "the server exits")
            assert "is listening on" not in self.log()
            status = self._reap()
            output.seek(0)
            return status, output.read()

    def connect(self, host=HOST, port=None, kind=Client):
        """The client is closed when the run ends."""
        self._clients.append(kind(connect_tcp(host, port or self.port)))
        return self._clients[-1]

    def kill(self):
        self._end(signal.SIGKILL, -signal.SIGKILL)

    def stop(self, stop_signal=signal.SIGTERM):
        self._end(stop_signal, 0)

    def wait_for_exit(self, expected_status=0):
        """For a server that was made to stop in some other way."""
        assert self._reap() == expected_status, self.log()

    def crash_and_restart(self):
        self.kill()
        return self.start().connect()

    def status(self, field):
        """The words of one line of /proc/PID/status."""
        text = Path(f"/proc/{self.pid}/status").read_text()
        return re.search(rf"^{field}:(.*)$", text, re.MULTILINE)[1].split()

    def cpu_seconds(self):
        fields = Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def anonymous_bytes(self):
        return int(self.status("RssAnon")[0]) << 10

    def close(self):
        """Stops a running server cleanly, which is when LeakSanitizer looks."""
        try:
            if self._process:
                self.stop()
        finally:
            self._reservation.close()
            if self._log:
                self._log.close()

    def _end(self, stop_signal, expected_status):
        was_running = self._process.poll() is None
        self._process.send_signal(stop_signal)
        status = self._reap()
        assert was_running, f"the server had exited by itself, with {status}:\n{self.log()}"
        assert status == expected_status, f"the server exited with {status}:\n{self.log()}"

    def _reap(self):
        process, self._process = self._process, None
        try:
            status = process.wait(TIMEOUT_SECONDS)
        finally:
            process.kill()
            while self._clients:
                self._clients.pop().close()
        assert not SANITIZER_REPORT.search(self.log()), self.log()
        return status
