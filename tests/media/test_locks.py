"""The pool's lock on file systems whose flock differs, as that of NFS does."""

import pytest

from support.server import run_tool


@pytest.fixture
def preloaded(faults, monkeypatch):
    """Servers and tools alike get the faults."""
    for name, value in faults.environment.items():
        monkeypatch.setenv(name, value)
    return faults


def test_nfs_is_refused_with_the_way_out_and_a_pool_there_can_be_checked(
        preloaded, pool, start_server, refusal):
    with preloaded.locks_like_nfs():
        assert "local_lock=flock" in refusal("-e", pool, "-m", 8)
    assert not list(pool.parent.iterdir())
    server = start_server("-e", pool, "-m", 8)
    server.connect().set(b"key", b"value")
    with preloaded.locks_like_nfs():
        assert run_tool("info", pool).fields["state"] == "in use"
        assert "locked by another process" in refusal("-e", pool)
        assert "locked by another process" in run_tool("check", pool).errors
        server.stop()
        before = pool.read_bytes()
        assert run_tool("info", pool).fields["state"] == "stopped cleanly"
        assert run_tool("check", pool).fields["items"] == "1"
        for flags in [], ["-m", 16], ["--on-damage", "reset"]:
            assert "local_lock=flock" in refusal("-e", pool, *flags)
    is_unchanged = pool.read_bytes() == before
    assert is_unchanged and list(pool.parent.iterdir()) == [pool]


def test_a_file_system_without_locks_is_not_taken_for_another_process(
        preloaded, pool, start_server, refusal):
    start_server("-e", pool, "-m", 8).stop()
    with preloaded.locks_fail():
        line = refusal("-e", pool)
        assert run_tool("info", pool).fields["state"] == "stopped cleanly"
    assert "refuses the lock" in line and "No locks available" in line
