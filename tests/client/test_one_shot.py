"""The commands for scripts, in each protocol."""

import json
import re
import signal
import subprocess
from pathlib import Path

import pytest

from support.cli import USAGE, Cli


@pytest.mark.parametrize("key", ["k", "a b\r\nflush_all", "ключ\t\x1b", "k" * 250],
                         ids=["plain", "blanks", "controls", "longest"])
def test_the_life_of_an_item(cli, key):
    cli("set", "bystander", "stays")
    for words in ["get"], ["delete"], ["incr"], ["decr"]:
        assert cli.misses(*words, key)
    assert cli.misses("touch", key, 10)
    assert cli("add", key, 10) == b""
    assert cli.misses("add", key, 11)
    assert cli("incr", key) == b"11\n"
    assert cli("incr", key, 2**64 - 12) == b"%d\n" % (2**64 - 1)
    assert cli("decr", key, 2**64 - 1) == b"0\n"
    assert cli("set", key, "text") == cli("touch", key, "1h") == b""
    assert cli("get", key) == b"text"
    assert "numeric" in cli.fails("incr", key)
    assert cli("delete", key) == b""
    assert cli.misses("get", key)
    assert cli("get", "bystander") == b"stays"
    cli("flush", "--all")
    assert cli.misses("get", "bystander")


def test_a_value_passes_byte_for_byte(cli, folder, rng):
    for word in b"", b"-5", b"-", b"{}", b"[a,b]", b"++", b"get", b" \xff\r\nEND\r\n":
        cli("set", "k", word, stdin=b"not this")
        assert cli("get", "k") == word
    cli("set", "--", "--key", "--ttl")
    assert cli("get", "--", "--key") == b"--ttl"
    for value in b"", b"\0\n", rng.randbytes(900_000):
        cli("set", "piped", stdin=value)
        (folder / "value").write_bytes(value)
        cli("set", "filed", "--file", folder / "value")
        assert cli("get", "piped") == cli("get", "filed") == value


def test_a_refused_value_is_a_failure(cli):
    assert "too large" in cli.fails("set", "k", stdin=bytes(3 << 20)).lower()


@pytest.mark.parametrize("key", ["k", "a b"])
def test_flags_and_times(peer, key):
    assert peer.cli.misses("ttl", key)
    peer.cli("set", key, "v", "--flags", 2**32 - 1)
    assert peer.cli("ttl", key) == b"-1\n"
    assert b" %d 0 1 " % (2**32 - 1) in peer.cli("dump", "-q")
    # The protocol would take the last two for dates in 1970.
    for text, seconds in ("900", 900), ("2h", 7200), ("31d", 31 * 86400), ("9000000", 9_000_000):
        for words in ["set", key, "v", "--ttl", text], ["touch", key, 0], ["touch", key, text]:
            peer.cli(*words)
            wanted = -1 if words[-1] == 0 else pytest.approx(seconds, abs=120)
            assert int(peer.cli("ttl", key)) == wanted


def test_keys_and_flush_by_prefix(peer):
    assert peer.cli("keys") == b""
    many = {b"user:%d" % number: b"v" for number in range(10_000)}
    peer.connect().set_many({**many, b"use": b"v", b"o:\x1b[2J": b"v", "o:é\\%41".encode(): b"v"})
    peer.cli("set", "o:a b", "v")
    assert set(peer.cli("keys", "user:").split()) == many.keys()
    assert set(peer.cli("keys", "o:").decode().splitlines()) == {
        r'"o:\x1b[2J"', r"o:é\%41", '"o:a b"'}
    assert set(peer.cli("keys", "--null", "o:").decode().split("\0")) == {
        "o:\x1b[2J", "o:é\\%41", "o:a b", ""}
    peer.cli("flush", "o:a ")
    assert peer.cli.misses("get", "o:a b")
    for prefix in "user:", "o:":
        peer.cli("flush", prefix)
    assert peer.cli("keys") == b"use\n"


def test_a_closed_pipe_ends_a_listing_quietly(peer):
    peer.connect().set_many({b"%0200d" % number: b"v" for number in range(5000)})
    with peer.cli.spawn("keys", stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", -signal.SIGPIPE)


def test_what_a_server_forbids_is_a_failure(start_any, kind):
    cli = start_any(kind, "-F", "-X").cli
    assert "not allowed" in cli.fails("flush", "--all")
    for words in ["keys"], ["dump"], ["flush", "prefix"]:
        assert "not allowed" in cli.fails(*words)


def test_the_binary_protocol_says_what_it_lacks(start_any, kind):
    cli = start_any(kind, "-B", "binary").cli
    for words in ["keys"], ["dump"], ["flush", "prefix"], ["ttl", "k"], ["raw", "version"]:
        assert "only the binary protocol" in cli.fails(*words)


def test_stats(cli):
    cli("set", "k", "v")
    assert re.search(rb"^curr_items +1$", cli("stats"), re.MULTILINE)
    stats = json.loads(cli("stats", "--json"))
    assert stats["cmd_set"] == 1 and stats["version"].startswith("1.6.")
    assert isinstance(stats["rusage_user"], float)
    assert json.loads(cli("stats", "settings", "--json"))["maxconns"] == 1024
    assert cli("stats", "reset") == b""
    assert json.loads(cli("stats", "--json"))["cmd_set"] == 0
    assert "no statistics named" in cli.fails("stats", "nonsense")


def test_a_servers_words_stay_text(scripted_server):
    reply = b'STAT a\x1b[2J b\x07"\xff\r\nSTAT n 007\r\nEND\r\n'
    assert Cli("-s", scripted_server(reply))("stats").split() == [
        rb'"a\x1b[2J"', rb'"b\x07\"\xff"', b"n", b"007"]
    assert json.loads(Cli("-s", scripted_server(reply))("stats", "--json")) == {
        "a\x1b[2J": 'b\x07"\xff', "n": "007"}


@pytest.mark.parametrize("words, cause", [
    (["frob"], "no command"), (["get"], "too few"), (["ttl", "a", "b"], "too many"),
    (["get", ""], "1 to 250"), (["get", "k" * 251], "1 to 250"), (["get", "-x"], "no option"),
    (["set", "k", "v", "--tt", "1"], "no option"), (["set", "k", "--ttl"], "needs a value"),
    (["set", "k", "v", "--ttl", "-1"], "TTL"), (["touch", "k", "1w"], "TTL"),
    (["touch", "k", "99999d"], "TTL"), (["set", "k", "v", "--flags", 2**32], "--flags"),
    (["set", "k", "v", "--file", "f"], "not both"), (["incr", "k", "-1"], "DELTA"),
    (["flush"], "--all"), (["flush", ""], "--all"), (["flush", "--all", "a"], "--all"),
    (["stats", "a\r\nflush_all"], "no group"), (["--timeout", "nan", "stats"], "--timeout"),
    (["-s", "tcp://host", "stats"], "not a server address"), (["bench", "--keys", 0], "--keys"),
    (["--user", "u", "stats"], "needs a password"), (["--tls-ca", "/\x1b", "stats"], "--tls-ca"),
    (["delete", "a", ""], "1 to 250"), (["cas", "k", 0, "v"], "CAS_ID"),
    (["stats", "items", "x"], "too many"), (["stats", "detail", "x"], "on, off or dump"),
    (["hot", "--by", "x"], "--by"), (["slow", "-n", 0], "--limit"),
    (["usage", "k" * 251], "that long"), (["top", "--view", "x"], "--view"),
    (["raw", " "], "empty"), (["raw", "mn\r\nmn"], "one line"), (["raw", "replicate 1"], "replica"),
    (["raw", "set k x 0 2", "-d", "mn"], "KEY FLAGS"), (["raw", "ms k"], "KEY BYTES"),
    (["raw", "set k 0 0 1", "-d", "ab"], "announces 1 byte"), (["raw", "mn", "-d", ""], "no data"),
])
def test_wrong_usage_is_refused_before_connecting(spare_port, words, cause):
    assert cause in Cli("-s", f"127.0.0.1:{spare_port()}").fails(*words, status=USAGE)


def test_the_help_and_the_manuals_name_every_command_and_option():
    root = Path(__file__).parents[2]
    manuals = [(root / "deploy/man/stillcache.1").read_text().replace("\\-", "-"),
               (root / "docs/client.md").read_text()]
    general = Cli()("--help").decode()
    assert Cli()("help").decode() == general
    commands = re.findall(r"^  ([a-z]+) ", general, re.MULTILINE)
    assert len(commands) > 15
    helps = [Cli()("help", name).decode() for name in commands if name not in ("help", "bench")]
    assert helps[0] == Cli()("get", "--help").decode()
    for word in *commands, *re.findall(r"--[a-z-]+", general + "".join(helps)):
        assert all(word in manual for manual in manuals), word
