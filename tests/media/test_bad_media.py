"""A medium that fails ends the server with a line that names the pool, cause and way out."""

import contextlib
import os
import signal

import pytest

from media.volume import drop_cached_pages
from support.server import IS_SANITIZED, run_tool

ITEMS = {b"key:%d" % number: bytes(1000) for number in range(2000)}


def last_line(text):
    return text.splitlines()[-1]


@pytest.mark.parametrize("tool", [None, "check"])
def test_a_block_that_cannot_be_read(new_volume, start_server, tool):
    volume = new_volume("ext4")
    server = start_server("-e", volume.pool, "-m", 8)
    server.connect().set_many(ITEMS)
    server.stop()
    drop_cached_pages(volume.pool)
    volume.make_unreadable()
    if tool:
        status, _, errors = run_tool(tool, volume.pool)
    else:
        status, errors = server.run_to_exit()[0], server.log()
    assert status == -signal.SIGBUS
    [line] = errors.splitlines()
    assert f"of {volume.pool}: its disk or file system has failed" in line
    assert line.startswith("stillcached: cannot reach byte ") and "check --repair" in line


def test_a_file_that_is_cut_under_the_server(tmpfs_pool, start_server):
    server = start_server("-e", tmpfs_pool, "-m", 8)
    client = server.connect()
    client.set_many({b"first": b"<first>", **ITEMS})
    os.truncate(tmpfs_pool, tmpfs_pool.read_bytes().index(b"<first>"))
    with contextlib.suppress(ConnectionError):
        client.send(b"get %b\r\n" % b" ".join(ITEMS))
    server.wait_for_exit(-signal.SIGBUS)
    assert f"of {tmpfs_pool}: the file was cut while in use" in last_line(server.log())


@pytest.mark.skipif(IS_SANITIZED, reason="the sanitizer reports the signal")
def test_a_signal_from_outside_is_not_blamed_on_the_pool(pool, start_server):
    server = start_server("-e", pool, "-m", 8)
    os.kill(server.pid, signal.SIGBUS)
    server.wait_for_exit(-signal.SIGBUS)
    assert "cannot reach" not in server.log()


def test_a_bad_block_that_the_kernel_lists(pool, start_server, faults, refusal):
    start_server("-e", pool, "-m", 8).stop()
    with faults.bad_blocks_listed():
        line = refusal("-e", pool, "--on-damage", "reset", environment=faults.environment)
    assert str(pool) in line and "bad block" in line and "check --repair on the copy" in line
    assert list(pool.parent.iterdir()) == [pool]
