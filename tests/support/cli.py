"""Runs stillcache, with none of the settings of whoever runs the tests."""

import os
import subprocess
from typing import NamedTuple

from support.server import PROGRAM, SANITIZER_REPORT
from support.waiting import TIMEOUT_SECONDS

CLI = PROGRAM.with_name("stillcache")
FAILURE, MISS, USAGE, BAD_DUMP = 1, 2, 64, 65


def cli_environment(**more):
    kept = {name: value for name, value in os.environ.items() if not name.startswith("STILLCACHE_")}
    return {**kept, "LC_ALL": "C.UTF-8", "STILLCACHE_HISTORY": "", "EDITRC": os.devnull, **more}


class Run(NamedTuple):
    status: int
    output: bytes
    errors: str


class Cli:
    """The program, and the options that come before each command."""

    def __init__(self, *options, program=CLI, **environment):
        self._words = [program, *options]
        self.environment = cli_environment(**environment)

    def command_line(self, *words):
        return [word if isinstance(word, bytes) else str(word) for word in (*self._words, *words)]

    def run(self, *words, stdin=b""):
        # In a session of its own, it has no terminal to ask for a password.
        done = subprocess.run(self.command_line(*words), input=stdin, capture_output=True,
                              env=self.environment, timeout=TIMEOUT_SECONDS,
                              start_new_session=True)
        errors = done.stderr.decode()
        assert not SANITIZER_REPORT.search(errors), errors
        return Run(done.returncode, done.stdout, errors)

    def spawn(self, *words, **streams):
        return subprocess.Popen(self.command_line(*words), env=self.environment, **streams)

    def __call__(self, *words, **options):
        """The output of a command that must work without a word."""
        run = self.run(*words, **options)
        assert (run.status, run.errors) == (0, "")
        return run.output

    def misses(self, *words):
        return self.run(*words) == (MISS, b"", "")

    def fails(self, *words, status=FAILURE, **options):
        """The one line of a command that must fail."""
        run = self.run(*words, **options)
        assert (run.status, run.output) == (status, b""), run
        [line] = run.errors.splitlines()
        assert line.startswith("stillcache: ") and line.isprintable()
        return line
