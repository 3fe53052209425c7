"""A command line that cannot work gets one clear line, before a pool is made."""

import pytest

ETCD = ["--etcd", "http://127.0.0.1:1"]
GROUP = [*ETCD, "--group", "g", "--advertise", "127.0.0.1:1"]


@pytest.mark.parametrize("flags, text", [
    (ETCD, "--etcd needs --group"),
    ([*ETCD, "--group", "g"], "--etcd needs --advertise"),
    ([*GROUP, "--replica-of", "127.0.0.1:1"], "leave out --replica-of or --etcd"),
    ([*GROUP, "--group", "a/b"], "--group takes"),
    ([*GROUP, "--advertise", "0.0.0.0:1"], "an address that others can reach"),
    ([*GROUP, "--lease", "2h"], "--lease takes 1s to 1h"),
    ([*GROUP, "--min-in-sync", "2"], "needs --replication sync"),
    ([*GROUP, "--replication", "semi"], "async"),
    ([*GROUP, "--etcd-login", "/nonexistent"], "/nonexistent"),
    (["--group", "g"], "--group needs --etcd"),
    (["--replica-of", "127.0.0.1:1", "--replication", "sync"], "sync needs --etcd"),
    (["--replica-of", "11211"], "--replica-of takes HOST:PORT"),
    (["--replica-of", "127.0.0.1:70000"], "--replica-of takes HOST:PORT"),
    (["--replica-of", "tcp://127.0.0.1:1"], "--replica-of takes HOST:PORT"),
    (["--replica-of", "127.0.0.1:1", "--replication-login", "/nonexistent"], "/nonexistent"),
])
def test_a_wrong_command_line_is_refused(refusal, pool, flags, text):
    assert text in refusal("-e", pool, *flags)
    assert not pool.exists()
