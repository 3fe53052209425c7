"""kill -9 in a pool with room to spare: nothing that was acknowledged may be missing."""

import pytest

from crash.model import WhenFull
from support.server import IS_SANITIZED

# The sanitizers are slow, so under them each of the kill tests takes another medium.
if IS_SANITIZED:
    pytestmark = pytest.mark.parametrize("medium", ["disk_always"])


def test_acknowledged_writes_survive_kills_amid_resizing_and_cleaning(new_kill_loop):
    loop = new_kill_loop(WhenFull.NEVER_FULL, medium_keys=50)
    loop.run(must_happen=["resizes", "segments_cleaned", "unanswered", "kills_at_start", "copies"])
    assert loop.totals["evictions"] == 0
