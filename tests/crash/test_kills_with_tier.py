"""kill -9 while values are demoted, compacted, promoted and dropped with their pages."""

import os

import pytest

from crash.model import WhenFull
from support.server import ENGINES

MEDIUM_KEYS = 1500
IN_ANY_TIER = ["extstore_objects_written", "get_extstore", "unanswered", "copies"]
IS_SOAK = "STILLCACHED_KILLS" in os.environ


def outside_a_soak(engines, medium):
    """Only a soak has time for each test with every engine on every medium."""
    if IS_SOAK:
        return lambda test: test
    return pytest.mark.parametrize("engine, medium", [(engine, medium) for engine in engines])


@outside_a_soak([ENGINES[0], ENGINES[-1]], "tmpfs")
def test_a_tier_that_refuses_writes_loses_none_that_it_accepted(new_kill_loop):
    loop = new_kill_loop(WhenFull.REFUSES, MEDIUM_KEYS, tier_size="8m")
    loop.run(must_happen=[*IN_ANY_TIER, "refusals", "extstore_compact_rescues"])
    assert loop.totals["evictions"] == loop.totals["extstore_page_evictions"] == 0


@outside_a_soak([ENGINES[1]], "disk")
def test_a_tier_with_room_keeps_each_value_that_may_be_demoted(new_kill_loop):
    loop = new_kill_loop(WhenFull.DEMOTES, MEDIUM_KEYS, tier_size="48m")
    loop.run(must_happen=[*IN_ANY_TIER, "recache_from_extstore"])
    assert loop.totals["refusals"] == loop.totals["extstore_page_evictions"] == 0


@outside_a_soak([ENGINES[2]], "forced_dax")
def test_a_full_tier_may_miss_a_key_but_is_never_stale(new_kill_loop):
    loop = new_kill_loop(WhenFull.EVICTS, 2 * MEDIUM_KEYS, tier_size="8m")
    loop.run(must_happen=[*IN_ANY_TIER, "extstore_page_evictions"])
    assert loop.totals["refusals"] == 0
