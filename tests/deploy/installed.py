"""Makes installations, and tries them as their users would."""

import subprocess
from pathlib import Path

from support.cli import Cli
from support.server import HOST, PROGRAM

SOURCE = Path(__file__).parents[2]
BUILD = PROGRAM.parents[1]


def output_of(*command, **options):
    """Standard output and standard error of a command that must work."""
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True,
                          **options)
    assert done.returncode == 0, done.stdout
    return done.stdout


def make_package(folder, revision=1):
    return Path(output_of(SOURCE / "deploy/make_package.sh", BUILD, folder, str(revision)).strip())


def check_survives_a_kill(new_server, prefix, configuration, pool):
    server = new_server("--config", configuration, "-e", pool, "-m", 8,
                        program=prefix / "bin/stillcached").start()
    cli = Cli("--server", f"{HOST}:{server.port}", program=prefix / "bin/stillcache")
    cli("set", "greeting", "hello")
    server.kill()
    server.start()
    assert "resumed after a crash" in server.log()
    assert cli("get", "greeting") == b"hello"
