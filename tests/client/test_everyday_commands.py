"""Several keys at once, CAS ids, an item's details, counts by prefix, hints and refusals."""

import json
import re

import pytest

from support.cli import MISS, Cli
from support.server import HOST
from support.tier import store_in_tier, tier_flags, values_of

DENIED = b"CLIENT_ERROR permission denied\r\n"


def test_several_keys(cli):
    assert re.fullmatch(rb"pong from \S+ in \d+\.\d\d ms\n", cli("ping"))
    cli("set", "a", "plain text", "--flags", 7)
    cli("set", "b c", stdin=b"\t\xff\n")
    assert cli("get", "b c", "a") == b'"b c"\t"\\x09\\xff\\n"\na\tplain text\n'
    assert cli.run("get", "none", "a") == (MISS, cli("get", "--with-key", "a"), "")
    assert json.loads(cli("get", "--json", "a", "b c")) == [
        {"key": "a", "value": "plain text", "flags": 7},
        {"key": "b c", "value": "\t\xff\n", "flags": 0}]
    assert cli.run("get", "--json", "none") == (MISS, b"[]\n", "")
    assert cli("exists", "a", "b c") == b""
    assert cli.misses("exists", "a", "none")
    assert cli.misses("delete", "none", "a")
    assert cli(stdin=b"exists 'b c'\nget a 'b c' 1 2 3 4 5 6\ndelete a 'b c'\nexists 'b c'\n") == (
        b'(found)\n"b c"\t"\\x09\\xff\\n"\n(not found: a 1 2 3 4 and 2 more)\n'
        b"(deleted 1 item; not found: a)\n(not found)\n")


def test_compare_and_swap(cli):
    for key in "k", "a b":
        assert cli.misses("gets", key) and cli.misses("cas", key, 1, "v")
        cli("set", key, "two\nlines")
        first, value = cli("gets", key).split(b"\n", 1)
        assert value == b"two\nlines"
        assert cli("cas", key, first, "--flags", 3, stdin=b"new") == b""
        assert cli(stdin=b"cas '%s' %s late\ncas none 1 v\n" % (key.encode(), first)) == (
            b"(not stored: the item has changed)\n(not found)\n")
        [item] = json.loads(cli("gets", key, "--json"))
        assert (item["value"], item["flags"]) == ("new", 3) and item["cas"] != first.decode()
        assert cli("gets", key, "--with-key").endswith(b"\t%s\tnew\n" % item["cas"].encode())


def test_an_items_details(cli, kind, protocol):
    for key in "cas=9", "a b":
        assert cli.misses("inspect", key)
        cli("set", key, "hello", "--flags", 7, "--ttl", "1h")
        cli("exists", key)
        lines = dict(line.split(None, 1) for line in cli("inspect", key).decode().splitlines())
        item = json.loads(cli("inspect", key, "--json"))
        assert lines.keys() == {name for name, value in item.items() if value is not None}
        assert (item["key"], item["value_bytes"], item["flags"]) == (key, 5, 7)
        assert item["cas"] == lines["cas"] == cli("gets", key).split()[0].decode()
        if protocol == "binary":
            assert item["ttl"] is item["where"] is None
        else:
            assert item["ttl"] == pytest.approx(3600, abs=120) and item["was_read"] is False
            assert item["where"] == ("pool" if kind == "stillcached" else None)
    cli("flush", "--all")
    assert cli.misses("exists", "a b") and cli.misses("inspect", "a b")


def test_an_item_in_the_tier_is_inspected_without_reading_it(start_server, pool):
    server = start_server(*tier_flags(pool))
    values = values_of(1)
    store_in_tier(server.connect(), values)
    [(key, value)] = values.items()
    cli = Cli("-s", f"{HOST}:{server.port}")
    item = json.loads(cli("inspect", key, "--json"))
    assert (item["where"], item["value_bytes"]) == ("tier", len(value))
    assert json.loads(cli("stats", "--json"))["extstore_objects_read"] == 0


def test_exists_does_without_meta_commands(scripted_server):
    server = scripted_server(b"ERROR\r\n", b"VALUE k 0 1\r\nv\r\nEND\r\n")
    assert Cli("-s", server)("exists", "k") == b""


def test_stats_detail(cli):
    assert b"stats detail on" in cli("stats", "detail")
    assert cli("stats", "detail", "on") == b""
    cli(stdin=b"set a:1 v\nset b:1 v\nget b:1 b:2\ndelete b:1\nstats detail off\nget a:1\n")
    assert [line.split() for line in cli("stats", "detail").decode().splitlines()] == [
        ["GETS", "HITS", "SETS", "DELETES", "PREFIX"], list("2111b"), list("0010a")]
    assert json.loads(cli("stats", "detail", "dump", "--json"))[0] == {
        "prefix": "b", "get": 2, "hit": 1, "set": 1, "del": 1}


def test_a_star_is_literal_and_gets_a_hint(peer, open_terminal):
    cli = peer.cli
    cli("set", "user:1", "v")
    hint = 'stillcache: the * in "user:*" was taken literally; write user:\n'
    assert cli.run("keys", "user:*") == cli.run("flush", "user:*") == (0, b"", hint)
    assert cli.run("dump", "-q", "--prefix", "user:*").errors == hint
    assert "--all" in cli.run("flush", "*").errors
    assert "write" not in cli.run("flush", "user:*:name").errors
    assert cli.misses("delete", "user:*")
    open_terminal(cli, "delete", "user:*").wait_for("* is no wildcard")
    cli("set", "user:*", "v")
    assert (cli("keys", "user:*"), cli("get", "user:1")) == (b"user:*\n", b"v")


def test_a_refusal_is_one_line(scripted_server):
    hit = b"VALUE a 0 1\r\nv\r\n"
    for line, *replies in [
        ("get a", hit + DENIED), ("get a b", hit + b"END\r\n" + DENIED),
        ("delete a b", b"DELETED\r\n" + DENIED), ("raw get a b", hit + DENIED),
        ("inspect k", b"ME k cas=1\r\n", DENIED),
        *((line, DENIED) for line in [
            "ping", "exists k", "inspect k", "cas k 1 v", "stats detail on", "stats detail",
            "raw watch", "keys", "flush a", "hot --json", "top", "top --view slow"]),
    ]:
        assert "permission denied" in Cli("-s", scripted_server(*replies)).fails(*line.split())


def test_rights_to_some_keys_do_not_hide_that_the_server_takes_blanks(scripted_server):
    assert Cli("-s", scripted_server(DENIED, b"EN\r\n", b"HD\r\n"))("set", "a b", "v") == b""
    assert "denied" in Cli("-s", scripted_server(DENIED, DENIED)).fails("set", "a b", "v")


def test_a_refusal_in_the_binary_protocol_is_one_line(start_any):
    cli = start_any("stillcached", "-B", "binary", "-X").cli
    for words in ["stats", "detail"], ["hot"]:
        assert "refused the request" in cli.fails(*words)
