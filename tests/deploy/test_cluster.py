"""What `./dev cluster` runs once it has built the programs."""

import contextlib
import os
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from deploy.installed import SOURCE
from support.client import Client, connect_tcp
from support.server import HOST, PROGRAM
from support.waiting import TIMEOUT_SECONDS, wait_until


class Trial:
    """One run of the script, with its temporary files in a folder of their own."""

    def __init__(self, folder, cleanup, flags):
        self._scratch = folder / "tmp"
        self._scratch.mkdir()
        self._output = folder / "output"
        with open(self._output, "w") as output:
            self.process = cleanup.enter_context(subprocess.Popen(
                [sys.executable, "-B", SOURCE / "deploy/cluster/cluster.py", *map(str, flags)],
                env={**os.environ, "TMPDIR": self._scratch, "STILLCACHED_BIN": PROGRAM.parent},
                stdout=output, stderr=output))
        cleanup.callback(self.process.kill)

    def output(self):
        return self._output.read_text()

    def wait_for(self, pattern):
        def has_appeared():
            assert self.process.poll() is None, self.output()
            return re.search(pattern, self.output())

        wait_until(has_appeared, f"the cluster prints {pattern}")
        return has_appeared()

    def children(self):
        """Each has the folder in its command line."""
        found = []
        for path in Path("/proc").glob("[0-9]*/cmdline"):
            with contextlib.suppress(OSError):
                if bytes(self._scratch) in path.read_bytes():
                    found.append(int(path.parent.name))
        return found

    def assert_ends_cleanly(self, status):
        assert self.process.wait(TIMEOUT_SECONDS) == status, self.output()
        assert self.children() == [] and list(self._scratch.iterdir()) == []


@pytest.fixture
def start_trial(folder, cleanup):
    return lambda *flags: Trial(folder, cleanup, ["-t", 1, "--lease", 2, *flags])


def connected(port):
    return contextlib.closing(Client(connect_tcp(HOST, port)))


def test_a_value_outlives_the_primary_and_ctrl_c_leaves_nothing(start_trial, cleanup):
    taken_port = cleanup.enter_context(socket.create_server((HOST, 0))).getsockname()[1]
    trial = start_trial("-p", taken_port, "--restart-after", 1, "--replication", "sync")
    trial.wait_for("Ctrl-C")
    port, replica_port = map(int, trial.wait_for(r"connect to \S+:(\d+).*:(\d+)").groups())
    assert port != taken_port and len(trial.children()) == 5
    with connected(port) as client:
        assert client.stats("replication")["role"] == "primary"
        client.set(b"greeting", b"hello")
    with connected(replica_port) as client:
        assert client.stats("replication")["role"] == "replica"

    name, pid = trial.wait_for(r"(node\d) +primary +\S+ +\S+ +(\d+)").groups()
    assert int(pid) in trial.children()
    os.kill(int(pid), signal.SIGKILL)
    trial.wait_for(f"{name} was killed by signal 9; it restarts in 1 s")
    trial.wait_for(r"node\d is the primary")
    trial.wait_for(rf"{name} has restarted(?s:.*){name} is ")
    with connected(port) as client:
        assert client.get(b"greeting") == b"hello"

    trial.process.send_signal(signal.SIGINT)
    trial.assert_ends_cleanly(0)


def test_a_node_that_cannot_start_is_quoted_and_leaves_nothing(start_trial):
    trial = start_trial("-p", 0, "--no-such-flag")
    trial.assert_ends_cleanly(1)
    assert re.search(r"node\d: stillcached: .*--no-such-flag", trial.output())


def test_a_signal_during_the_start_leaves_nothing(start_trial):
    trial = start_trial("-p", 0)
    wait_until(trial.children, "etcd runs")
    trial.process.terminate()
    trial.assert_ends_cleanly(0)


def test_no_process_outlives_a_killed_script(start_trial):
    trial = start_trial("-p", 0)
    wait_until(lambda: len(trial.children()) > 1, "a node runs")
    trial.process.kill()
    wait_until(lambda: not trial.children(), "all have ended")


DIES_AT_THE_FORK = """
import os, signal, sys
from pathlib import Path
from programs import Program

def kill_parent(parent=os.getpid()):
    print(os.getpid(), flush=True)
    os.kill(parent, signal.SIGKILL)
    while os.getppid() == parent:
        pass

os.register_at_fork(after_in_child=kill_parent)
Program("orphan", ["echo", "ran"], Path(sys.argv[1])).start()
"""


def test_a_program_does_not_start_if_the_script_is_killed_just_before(folder):
    child = subprocess.run([sys.executable, "-B", "-c", DIES_AT_THE_FORK, folder], check=False,
                           cwd=SOURCE / "deploy/cluster", stdout=subprocess.PIPE,
                           timeout=TIMEOUT_SECONDS).stdout
    status = Path(f"/proc/{int(child)}/status")

    def has_ended():
        with contextlib.suppress(OSError):
            return "(zombie)" in status.read_text()
        return True

    wait_until(has_ended, "the child has ended")
    assert (folder / "orphan.log").read_text() == ""


def test_one_pool_for_all_nodes_is_refused(start_trial, pool):
    trial = start_trial("-e", pool)
    trial.assert_ends_cleanly(2)
    assert "-e cannot be passed on" in trial.output()
