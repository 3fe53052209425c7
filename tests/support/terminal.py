"""A pseudo-terminal with a program on it, and an emulator that says what a person would see."""

import fcntl
import os
import select
import signal
import struct
import subprocess
import termios

import pyte

from support.server import SANITIZER_REPORT
from support.waiting import TIMEOUT_SECONDS, wait_until

COLUMNS, ROWS = 100, 60
OWN_ENVIRONMENT = {
    "TERM": "xterm",
    "LSAN_OPTIONS": f"print_suppressions=0:suppressions={os.path.dirname(__file__)}/libedit.supp",
}


class Terminal:
    def __init__(self, command, environment):
        self._master, self._slave = os.openpty()
        fcntl.ioctl(self._slave, termios.TIOCSWINSZ, struct.pack("4H", ROWS, COLUMNS, 0, 0))
        self._mode_at_start = termios.tcgetattr(self._slave)
        self._screen = pyte.Screen(COLUMNS, ROWS)
        self._emulator = pyte.ByteStream(self._screen)
        self.received = b""
        self.process = subprocess.Popen(
            ["setsid", "--ctty", *command], env={**environment, **OWN_ENVIRONMENT},
            stdin=self._slave, stdout=self._slave, stderr=self._slave)

    def type(self, text):
        os.write(self._master, text.encode())

    def lines(self):
        """Down to the last that is not empty."""
        while select.select([self._master], [], [], 0)[0]:
            data = os.read(self._master, 1 << 16)
            self.received += data
            self._emulator.feed(data)
        return "\n".join(line.rstrip() for line in self._screen.display).rstrip().splitlines()

    def wait_for(self, condition):
        """`condition` is given the lines, or is a text that must be among them."""
        def is_met():
            has_exited = self.process.poll() is not None
            lines = self.lines()
            met = condition(lines) if callable(condition) else condition in "\n".join(lines)
            assert met or not has_exited, lines
            return met

        wait_until(is_met, f"the terminal shows {condition}")

    def takes_keys(self):
        """Whether the program, and not the kernel, handles what is typed."""
        return not termios.tcgetattr(self._slave)[3] & termios.ECHO

    def finish(self):
        """Returns the exit status, once it is sure that the terminal was left as it was found."""
        wait_until(lambda: self.lines() is not None and self.process.poll() is not None,
                   "the program exits")
        self.lines()
        assert not SANITIZER_REPORT.search(self.received.decode(errors="replace"))
        assert termios.tcgetattr(self._slave) == self._mode_at_start
        assert not self._screen.cursor.hidden
        return self.process.returncode

    def close(self):
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait(TIMEOUT_SECONDS)
        os.close(self._master)
        os.close(self._slave)
