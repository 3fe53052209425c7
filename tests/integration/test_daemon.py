"""-d, the logfile, and whatever state the server inherits from its parent."""

import contextlib
import os
import pwd
import resource
import signal
import subprocess
from pathlib import Path

import pytest

from support.client import Client, connect_tcp
from support.files import needs_root
from support.server import HOST, IS_ROOT, PROGRAM
from support.waiting import TIMEOUT_SECONDS, wait_until


class Daemon:
    """Has its pid file, its pool and its logfile in `folder`."""

    def __init__(self, folder, port):
        self.folder, self.port, self.pid = folder, port, None
        (folder / "conf").write_text("logfile log\n")

    def run(self, *flags, prepare=None):
        """`prepare` runs in the new process, before the program."""
        words = [PROGRAM, "-d", "-p", self.port, *(["-u", "root"] if IS_ROOT else []), "-P", "pid",
                 "-e", "pool", "-m", 4, *flags]
        done = subprocess.run(list(map(str, words)), cwd=self.folder, capture_output=True,
                              text=True, timeout=TIMEOUT_SECONDS, preexec_fn=prepare)
        if done.returncode == 0:
            self.pid = int((self.folder / "pid").read_text())
        return done

    def ask(self, request):
        with contextlib.closing(Client(connect_tcp(HOST, self.port))) as client:
            return client.ask(request)

    def stop(self):
        os.kill(self.pid, signal.SIGTERM)
        wait_until(lambda: not (self.folder / "pid").exists(), "the daemon has stopped")
        self.pid = None

    def close(self):
        if self.pid:
            os.kill(self.pid, signal.SIGKILL)


@pytest.fixture
def daemon(cleanup, folder, spare_port):
    return cleanup.enter_context(contextlib.closing(Daemon(folder, spare_port())))


def test_a_daemon_is_serving_when_its_parent_exits_and_cleans_up_when_stopped(daemon, folder):
    assert daemon.run("--config", "conf").returncode == 0
    assert b"STAT pid %d\r\n" % daemon.pid in daemon.ask(b"stats\r\n")
    assert os.getsid(daemon.pid) == daemon.pid
    assert Path(f"/proc/{daemon.pid}/cwd").resolve() == Path("/")

    second = daemon.run()
    assert second.returncode == os.EX_OSERR and "in use" in second.stderr
    assert (folder / "pid").read_text() == f"{daemon.pid}\n"
    daemon.stop()
    assert "stopped cleanly" in (folder / "log").read_text()


def test_a_daemon_finds_its_logins_and_rights_again_by_their_relative_paths(daemon, folder):
    (folder / "logins").write_text("ann:sesame\n")
    (folder / "rights").write_text("ann read a:\n")
    assert daemon.run("--config", "conf", "-Y", "logins", "--rights", "rights").returncode == 0
    (folder / "rights").write_text("ann read b:\n")
    os.kill(daemon.pid, signal.SIGHUP)
    wait_until(lambda: "logins and rights" in (folder / "log").read_text(), "the signal is heard")
    assert daemon.ask(b"set login 0 0 10\r\nann sesame\r\nmg a:\r\nmg b:\r\n") == (
        b"STORED\r\nCLIENT_ERROR permission denied\r\nEN\r\n")
    daemon.stop()


def ignore_signals():
    for number in signal.SIGTERM, signal.SIGHUP, signal.SIGCHLD:
        signal.signal(number, signal.SIG_IGN)


@pytest.mark.parametrize("prepare", [
    lambda: os.closerange(0, 3), lambda: os.close(0), lambda: os.close(2), ignore_signals,
    lambda: signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals()),
], ids=["streams_closed", "input_closed", "errors_closed", "signals_ignored", "signals_blocked"])
def test_it_serves_and_stops_whatever_it_inherits(daemon, prepare):
    for request, reply in (b"ms k 1\r\nv\r\n", b"HD\r\n"), (b"mg k v\r\n", b"VA 1\r\nv\r\n"):
        assert daemon.run(prepare=prepare).returncode == 0
        assert daemon.ask(request) == reply
        daemon.stop()


def test_a_failure_keeps_its_status_though_children_are_ignored(daemon):
    assert daemon.run("-Y", "missing", prepare=ignore_signals).returncode == os.EX_USAGE


def test_a_limit_on_the_size_of_files_is_an_error_and_no_signal(daemon):
    done = daemon.run(prepare=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, 1 << 20)))
    assert done.returncode == os.EX_OSERR and "File too large" in done.stderr


@needs_root
def test_a_umask_does_not_lock_the_server_out_of_its_pool(daemon, folder):
    folder.chmod(0o777)
    assert daemon.run("-u", "nobody", prepare=lambda: os.umask(0o777)).returncode == 0
    assert (folder / "pool").stat().st_mode & 0o777 == 0o600


@needs_root
def test_root_is_given_up_where_setgroups_is_denied(daemon, folder, faults, monkeypatch):
    faults.deny("setgroups")
    for name, value in faults.environment.items():
        monkeypatch.setenv(name, value)
    folder.chmod(0o777)
    done = daemon.run("-u", "nobody", prepare=lambda: os.setgroups([12345]))
    assert done.returncode == 0 and "keeps the groups" in done.stderr
    assert (folder / "pool").stat().st_uid == pwd.getpwnam("nobody").pw_uid


def test_a_hangup_reopens_the_logfile(daemon, folder):
    log, rotated = folder / "log", folder / "log.1"
    assert daemon.run("--config", "conf").returncode == 0
    log.rename(rotated)
    log.mkdir()
    os.kill(daemon.pid, signal.SIGHUP)
    wait_until(lambda: "the log stays in the old file" in rotated.read_text(), "it has tried")
    log.rmdir()
    os.kill(daemon.pid, signal.SIGHUP)
    wait_until(log.exists, "the logfile is there again")
    daemon.stop()
    assert "stopped cleanly" in log.read_text() and "stopped" not in rotated.read_text()
