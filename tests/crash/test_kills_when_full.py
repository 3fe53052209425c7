"""kill -9 in a pool that is too small for its keys."""

import os

import pytest

from crash.model import WhenFull

TOO_MANY_MEDIUM_KEYS = 1000

# A full pool on a disk waits for one sync after another, so only a soak tries every medium.
if "STILLCACHED_KILLS" not in os.environ:
    pytestmark = pytest.mark.parametrize("medium", ["tmpfs"])


def test_a_pool_that_refuses_writes_loses_none_that_it_accepted(new_kill_loop):
    loop = new_kill_loop(WhenFull.REFUSES, TOO_MANY_MEDIUM_KEYS)
    loop.run(must_happen=["refusals", "segments_cleaned", "unanswered", "copies"])
    assert loop.totals["evictions"] == 0


def test_a_pool_that_evicts_may_miss_a_key_but_is_never_stale(new_kill_loop):
    loop = new_kill_loop(WhenFull.EVICTS, TOO_MANY_MEDIUM_KEYS)
    loop.run(must_happen=["evictions", "segments_cleaned", "unanswered", "copies"])
    assert loop.totals["refusals"] == 0
