"""A start that has to read the whole pool shows its progress, and can be stopped."""

import os
import re
import signal
import subprocess
import time
from pathlib import Path

import pytest

from support.server import IS_ROOT, PROGRAM, run_tool
from support.waiting import TIMEOUT_SECONDS, wait_until, wait_until_asleep

KEYS = [b"key:%d" % number for number in range(12_000)]
# The engine before, the flags, and the phases.
STARTS = {
    "resize": ("dash", ["-m", 4], ["copying the items", "writing the new file"]),
    "engine": ("dash", ["--index", "clevel"], [
        "checking the log", "comparing the log with the old index", "rebuilding the index"]),
    "rebuild": ("cuckoo", [], ["checking the log", "rebuilding the index"]),
    "downtime": ("dash", ["--max-downtime", "1h"], ["counting the items"]),
}


@pytest.fixture
def prepare(new_server, start_server, disk_pool, faults, manager):
    """Fills the pool. Returns its items, and the server for the long start."""
    def run(kind):
        engine, flags, _ = STARTS[kind]
        server = start_server("-e", disk_pool, "-m", 20, "--index", engine)
        client = server.connect()
        client.set_many({key: key.ljust(1000) for key in KEYS})
        assert client.command(b"delete key:0") == b"DELETED"
        hits = client.gets_many(KEYS)
        server.stop()
        faults.set_clock_offset(7200)
        return hits, new_server("-e", disk_pool, *flags,
                                environment={**faults.environment, **manager.environment})

    return run


@pytest.fixture
def expect_untouched(start_server, disk_pool):
    def check(contents, engine):
        assert list(disk_pool.parent.iterdir()) == [disk_pool]
        assert run_tool("check", disk_pool).status == 0
        client = start_server("-e", disk_pool).connect()
        assert client.gets_many(KEYS) == contents
        assert client.stats()["limit_maxbytes"] == 20 << 20
        assert client.stats("index")["engine"] == engine
        assert client.stats("pool")["last_stop_unclean"] == 0

    return check


@pytest.mark.parametrize("kind", STARTS)
def test_systemd_is_told_each_phase(prepare, manager, disk_pool, kind):
    prepare(kind)[1].spawn()
    assert manager.hears("READY=1")
    for phase in STARTS[kind][2]:
        assert f"STATUS=Opening {disk_pool}: {phase}" in manager.heard


@pytest.mark.parametrize("kind", ["resize", "engine"])
def test_a_slow_start_shows_its_share(prepare, manager, faults, kind):
    server = prepare(kind)[1]
    with faults.syncs_hang():
        server.spawn()
        wait_until_asleep(server.pid)
        time.sleep(2)
    assert manager.hears("READY=1")
    line = re.search(r"info: (.*: \d+%)\n", server.log())[1]
    assert any(message.endswith(line) for message in manager.heard)


@pytest.mark.parametrize("kind", ["resize", "engine", "rebuild"])
@pytest.mark.parametrize("stop_signal", [signal.SIGTERM, signal.SIGINT], ids=["term", "int"])
def test_a_signal_ends_it_midway(prepare, expect_untouched, manager, faults, kind, stop_signal):
    contents, server = prepare(kind)
    with faults.syncs_hang():
        server.spawn()
        wait_until_asleep(server.pid)
        os.kill(server.pid, stop_signal)
    assert manager.hears("STOPPING=1") and "READY=1" not in manager.heard
    server.wait_for_exit(0)
    assert f"stopped on {stop_signal.name} before" in server.log()
    expect_untouched(contents, STARTS[kind][0])


@pytest.mark.parametrize("kind", STARTS)
def test_a_signal_that_comes_first_leaves_every_byte(prepare, disk_pool, kind):
    server = prepare(kind)[1]
    before = disk_pool.read_bytes()
    server.spawn(waiting_signal=signal.SIGTERM)
    server.wait_for_exit(0)
    is_unchanged = disk_pool.read_bytes() == before
    assert is_unchanged and list(disk_pool.parent.iterdir()) == [disk_pool]


def test_a_hangup_does_not_end_it(prepare, manager):
    contents, server = prepare("engine")
    server.spawn(waiting_signal=signal.SIGHUP)
    assert manager.hears("READY=1")
    assert server.connect().gets_many(KEYS) == contents


def test_ctrl_c_reaches_a_daemon_that_is_not_serving_yet(prepare, expect_untouched, disk_pool,
                                                         faults, spare_port):
    contents = prepare("resize")[0]
    with faults.syncs_hang():
        parent = subprocess.Popen(
            [PROGRAM, "-d", "-p", str(spare_port()), *(["-u", "root"] if IS_ROOT else []), "-e",
             disk_pool, "-m", "4"], env={**os.environ, **faults.environment})
        children = Path(f"/proc/{parent.pid}/task/{parent.pid}/children")
        wait_until(children.read_text, "it has forked")
        child = int(children.read_text())
        try:
            wait_until_asleep(child)
            wait_until(lambda: ") S " in Path(f"/proc/{parent.pid}/stat").read_text(), "it waits")
            parent.send_signal(signal.SIGINT)
            wait_until(lambda: parent.poll() is not None or not re.search(
                r"ShdPnd:\s+0+\n", Path(f"/proc/{child}/status").read_text()), "it is passed on")
            assert parent.poll() is None
        except BaseException:
            os.kill(child, signal.SIGKILL)
            raise
    assert parent.wait(TIMEOUT_SECONDS) == -signal.SIGINT
    expect_untouched(contents, "dash")
