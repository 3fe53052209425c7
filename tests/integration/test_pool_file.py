"""A pool's file that is deleted, moved or replaced under the running server."""

import contextlib
import os
import signal
import subprocess

import pytest

from support.client import Client, connect_tcp
from support.metrics import scrape
from support.server import HOST, IS_ROOT, PROGRAM
from support.waiting import TIMEOUT_SECONDS, wait_until

METRIC = "stillcached_pool_file_lost"


def await_state(client, state):
    wait_until(lambda: client.stats("pool")["file"] == state, f"the file is {state}")
    assert client.stats("pool")["file_lost"] == (state != "in_place")


def replace(path):
    path.with_name("other").write_bytes(b"other")
    path.with_name("other").rename(path)


@pytest.mark.parametrize("mishap, state", [
    (os.unlink, "deleted"), (replace, "replaced"),
    (lambda path: path.rename(path.with_name("elsewhere")), "moved")])
def test_it_shows_in_the_log_the_statistics_and_the_metrics(start_server, pool, spare_port, mishap,
                                                            state):
    port = spare_port()
    server = start_server("-e", pool, "-m", 4, "--metrics", port)
    client = server.connect()
    client.set(b"k", b"v")
    await_state(client, "in_place")
    assert scrape(port)[METRIC] == 0
    mishap(pool)
    await_state(client, state)
    assert scrape(port)[METRIC] == 1
    assert client.get(b"k") == b"v"
    server.stop()
    [line] = [line for line in server.log().splitlines() if "warning" in line]
    assert f"{pool} was {state}" in line and "stillcache dump" in line


def test_a_folder_that_is_renamed_and_put_back(start_server, folder):
    (folder / "old").mkdir()
    server = start_server("-e", folder / "old/pool", "-m", 4)
    client = server.connect()
    (folder / "old").rename(folder / "new")
    await_state(client, "moved")
    (folder / "new").rename(folder / "old")
    await_state(client, "in_place")
    assert "is back in its place" in server.log()


def test_a_link_is_followed_as_the_next_start_would(start_server, pool):
    start_server("-e", pool, "-m", 4).stop()
    link = pool.with_name("link")
    link.symlink_to(pool.name)
    client = start_server("-e", link, "-m", 8).connect()
    link.unlink()
    await_state(client, "moved")
    link.symlink_to(pool)
    await_state(client, "in_place")
    pool.unlink()
    await_state(client, "deleted")


def test_a_daemon_remembers_the_directory_that_it_has_left(folder, spare_port):
    port = spare_port()
    subprocess.run([PROGRAM, "-d", "-p", str(port), *(["-u", "root"] if IS_ROOT else []), "-e",
                    "pool", "-m", "4", "-P", "pid"], cwd=folder, check=True,
                   stderr=subprocess.DEVNULL, timeout=TIMEOUT_SECONDS)
    try:
        with contextlib.closing(Client(connect_tcp(HOST, port))) as client:
            (folder / "pool").rename(folder / "elsewhere")
            await_state(client, "moved")
            (folder / "elsewhere").rename(folder / "pool")
            await_state(client, "in_place")
    finally:
        os.kill(int((folder / "pid").read_text()), signal.SIGTERM)
        wait_until(lambda: not (folder / "pid").exists(), "the daemon has stopped")


def test_a_pool_in_memory_has_no_file_to_lose(client):
    assert (client.stats("pool")["file"], client.stats("pool")["file_lost"]) == ("none", 0)


def test_a_look_up_that_hangs_holds_up_neither_requests_nor_the_stop(start_server, pool, folder):
    sign = folder / "hang"
    server = start_server("-e", pool, "-m", 4, "-t", 1, environment={
        "LD_PRELOAD": str(PROGRAM.parents[1] / "tests/integration/libhung_lookups.so"),
        "STILLCACHED_LOOKUPS_HANG": str(sign), "ASAN_OPTIONS": "verify_asan_link_order=0"})
    await_state(server.connect(), "in_place")
    sign.touch()
    wait_until(sign.read_bytes, "a look-up hangs")
    client = server.connect()
    client.set(b"k", b"v")
    assert client.stats("pool")["file"] == "in_place"
    server.stop()
    sign.unlink()
    assert server.start().connect().stats("pool")["last_start"] == "after_clean_stop"
