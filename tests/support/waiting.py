"""Waits for progress. The one limit here only turns a hang into a failure."""

import time
from pathlib import Path

TIMEOUT_SECONDS = 120


def wait_until(condition, what):
    start = time.monotonic()
    while not condition():
        waited = time.monotonic() - start
        assert waited < TIMEOUT_SECONDS, f"gave up waiting until {what}"
        # Most conditions ask a server, so a long wait would take a core from the other tests.
        time.sleep(0.001 + min(waited / 20, 0.01))


def wait_until_asleep(pid):
    """In a starting server, only a sync that was made to hang has the main thread sleep so."""
    wait_until(lambda: "nanosleep" in Path(f"/proc/{pid}/wchan").read_text(), "a sync hangs")


def wait_for_server_time(client, unix_time):
    """Returns once the server's own clock has reached `unix_time`."""
    time.sleep(max(0, unix_time - time.time()))
    wait_until(lambda: client.stats()["time"] >= unix_time, f"the server's time is {unix_time}")


def exact_item_count(client):
    """After a start, the server counts its items in the background."""
    wait_until(lambda: client.stats("pool")["counts_exact"], "the counts are exact")
    return client.stats()["curr_items"]


def assert_item_count(client, expected):
    """An item counts twice while the cleaner moves it, so this waits for an excess to pass."""
    assert settled_item_count(client, expected) == expected


def settled_item_count(client, at_most):
    """The first count that is within `at_most`, or else the last one before the time is up."""
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while (count := exact_item_count(client)) > at_most and time.monotonic() < deadline:
        time.sleep(0.001)
    return count
