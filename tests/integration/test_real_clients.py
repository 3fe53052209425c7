"""Clients that were written for memcached work unchanged."""

import contextlib
import re
import subprocess
from pathlib import Path

import pylibmc
import pytest
from pymemcache import serde
from pymemcache.client.base import Client as Pymemcache
from pymemcache.exceptions import MemcacheClientError, MemcacheServerError

from support.memcached import MEMCACHED_TOOL
from support.server import HOST
from support.waiting import TIMEOUT_SECONDS, wait_until

SCRIPTS = Path(__file__).with_name("clients")


@pytest.fixture
def connect(server, cleanup):
    return lambda **options: cleanup.enter_context(contextlib.closing(
        Pymemcache((HOST, server.port), timeout=TIMEOUT_SECONDS, no_delay=True, **options)))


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


@pytest.mark.parametrize("is_binary", [False, True], ids=["text", "binary"])
def test_pylibmc(server, is_binary):
    cache = pylibmc.Client([f"{HOST}:{server.port}"], binary=is_binary,
                           behaviors={"cas": True, "tcp_nodelay": True})
    values = {f"key:{number}": [number, None] for number in range(500)}
    assert cache.set_multi(values) == [] and cache.get_multi([*values, "none"]) == values
    assert cache.add("n", 5) and not cache.add("n", 6) and cache.incr("n", 10) == 15
    assert cache.set("k", "b") and cache.append("k", "c") and cache.prepend("k", "a")
    value, cas = cache.gets("k")
    assert value == "abc" and cache.cas("k", "new", cas) and not cache.cas("k", "newer", cas)
    assert cache.touch("k", 100) and cache.delete("k") and not cache.delete("k")
    assert cache.get_stats()[0][1]["curr_items"] == b"501"
    with pytest.raises(pylibmc.TooBig):
        cache.set("k", bytes(2 << 20))
    assert cache.flush_all() and cache.get("n") is None


@pytest.fixture
def sasl_server(start_server):
    return start_server("-S",
                        environment={
                            "MEMCACHED_USERNAME": "alice",
                            "MEMCACHED_PASSWORD": "sesame"
                        })


def test_pylibmc_logs_in(sasl_server):
    def connect_as(password):
        return pylibmc.Client([f"{HOST}:{sasl_server.port}"],
                              binary=True,
                              username="alice",
                              password=password)

    assert connect_as("sesame").set("k", "v")
    with pytest.raises(pylibmc.Error):
        connect_as("wrong").get("k")


def run(*command):
    result = subprocess.run([str(word) for word in command], capture_output=True, text=True,
                            timeout=TIMEOUT_SECONDS, check=False)
    assert result.returncode == 0, result
    return result.stdout


def test_dalli(server, sasl_server):
    assert run("ruby", SCRIPTS / "dalli.rb", f"{HOST}:{server.port}") == "passed\n"
    assert run("ruby", SCRIPTS / "dalli.rb", f"{HOST}:{sasl_server.port}", "alice",
               "sesame") == "passed\n"


@pytest.mark.parametrize("is_binary", [0, 1], ids=["text", "binary"])
def test_php_memcached(server, is_binary):
    assert run("php", SCRIPTS / "cache.php", HOST, server.port, is_binary) == "passed\n"


@pytest.mark.parametrize("is_binary", [0, 1], ids=["text", "binary"])
def test_php_sessions_outlive_a_crash(start_server, pool, is_binary):
    def visit():
        return run("php", "-d", "session.save_handler=memcached",
                   "-d", f"session.save_path={HOST}:{server.port}",
                   "-d", f"memcached.sess_binary_protocol={is_binary}", SCRIPTS / "session.php")

    server = start_server("-e", pool)
    assert [visit(), visit()] == ["1", "2"]
    server.crash_and_restart()
    assert visit() == "3"


def test_memcached_tool(server, client, start_server):
    def tool(mode):
        return run(MEMCACHED_TOOL, f"{HOST}:{server.port}", mode)

    client.set(b"a:b", b"one", flags=5)
    client.set(b"c", b"two", ttl=2_000_000_000)
    assert re.search(r"^ +1 +4B +\d+s +1 +2 +no +0 +0 +0$", tool("display"), re.MULTILINE)
    assert re.search(r"curr_items +2\n", tool("stats"))
    assert re.search(r"maxconns +1024\n", tool("settings"))
    assert "key=a%3Ab exp=-1 " in tool("keys")
    copy = start_server().connect()
    assert copy.ask(tool("dump").replace("\n", "\r\n").encode()) == b"STORED\r\n" * 2
    assert copy.ask(b"mg a:b v f\r\n") == b"VA 3 f5\r\none\r\n"


def test_memcstat_and_memcdump(server, client):
    address = f"--servers={HOST}:{server.port}"
    keys = [f"key:{number}" for number in range(3000)]
    client.set_many({key.encode(): b"" for key in keys})
    wait_until(lambda: not client.stats("index")["resizing"], "the index rests")
    assert "curr_items: 3000\n" in run("memcstat", address)
    assert "curr_items: 3000\n" in run("memcstat", address, "--binary")
    assert sorted(run("memcdump", address).split()) == sorted(keys)


def test_memccapable_fails_only_where_memcached_does(server):
    result = subprocess.run(
        ["memccapable", "-h", HOST, "-p", str(server.port), "-t", str(TIMEOUT_SECONDS)],
        capture_output=True, text=True, check=False)
    checks = re.findall(r"((?:ascii|binary) \w+(?: noreply)?) +(\[pass\])?", result.stdout)
    assert len(checks) >= 54, result
    # These expect an error for surplus words, which memcached 1.6.45 ignores too.
    assert [name for name, passed in checks
            if not passed] == ["ascii delete", "ascii delete noreply"]
