"""Clients that were written for memcached work unchanged."""

import contextlib
import re
import subprocess

import pytest
from pymemcache import serde
from pymemcache.client.base import Client as Pymemcache
from pymemcache.exceptions import MemcacheClientError, MemcacheServerError

from support.server import HOST
from support.waiting import PATIENCE_SECONDS


@pytest.fixture
def connect(server, cleanup):
    return lambda **options: cleanup.enter_context(contextlib.closing(
        Pymemcache((HOST, server.port), timeout=PATIENCE_SECONDS, no_delay=True, **options)))


def test_pymemcache_runs_every_command(connect):
    cache = connect(default_noreply=False)
    assert cache.version() == b"1.6.45"
    assert cache.add("k", "1") and not cache.add("k", "0")
    assert cache.replace("k", "2") and cache.append("k", "3") and cache.prepend("k", "1")
    assert cache.incr("k", 7) == 130 and cache.decr("k", 30) == 100
    value, cas = cache.gets("k")
    assert value == b"100"
    assert cache.cas("k", "new", cas) is True
    assert cache.cas("k", "newer", cas) is False
    assert cache.cas("none", "new", cas) is None
    assert cache.touch("k", 1000) and not cache.touch("none", 1000)
    assert cache.stats()[b"curr_items"] == 1
    assert cache.delete("k") and not cache.delete("k")
    assert cache.set("k", "v") and cache.flush_all()
    assert cache.get("k") is None


def test_pymemcache_with_its_default_of_noreply(connect):
    cache = connect()
    values = {f"key:{number}": b"%d" % number for number in range(1000)}
    cache.set_many(values)
    assert cache.get_many(values) == values
    cache.delete_many(list(values)[1:])
    assert cache.get_many(values) == {"key:0": b"0"}


def test_pymemcache_keeps_types_in_the_flags(connect):
    cache = connect(serde=serde.pickle_serde)
    values = {"bytes": b"\xff", "text": "\u00f1", "number": 7, "object": {"list": [1.5, None]}}
    cache.set_many(values)
    assert cache.get_many(values) == values


def test_pymemcache_understands_the_errors(connect):
    cache = connect(default_noreply=False)
    cache.set("k", "word")
    with pytest.raises(MemcacheClientError, match="non-numeric"):
        cache.incr("k", 1)
    with pytest.raises(MemcacheServerError, match="too large"):
        cache.set("k", bytes(2 << 20))


def test_memccapable_fails_only_where_memcached_does(server):
    run = subprocess.run(
        ["memccapable", "-a", "-h", HOST, "-p", str(server.port), "-t", str(PATIENCE_SECONDS)],
        capture_output=True, text=True, check=False)
    checks = re.findall(r"ascii (\w+(?: noreply)?) +(\[pass\])?", run.stdout)
    assert len(checks) >= 27, run
    # These expect an error for surplus words, which memcached 1.6.45 ignores too.
    assert [name for name, passed in checks if not passed] == ["delete", "delete noreply"]
