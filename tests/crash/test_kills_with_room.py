"""kill -9 in a pool with room to spare: nothing that was acknowledged may be missing."""

from model import WhenFull


def test_acknowledged_writes_survive_kills_amid_resizing_and_cleaning(new_kill_loop):
    loop = new_kill_loop(WhenFull.NEVER_FULL, medium_keys=50)
    loop.run(must_happen=["resizes", "segments_cleaned", "unanswered", "kills_at_start", "copies"])
    assert loop.totals["evictions"] == 0
