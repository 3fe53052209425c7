"""How hot, usage, misses, sizing and slow are shown: as tables, as JSON, and in top.

Most replies are scripted, so that every figure is known."""

import json
import time
import unicodedata
from urllib.parse import quote

import pytest

from support.cli import Cli

VIEWS = ["hot", "usage", "misses", "sizing", "slow"]
HOSTILE = b"\x1b[2J\"'%41\xff\xc2\x9b \r\n:"
HOSTILE_SHOWN = r'''"\x1b[2J\"'%41\xff\xc2\x9b \r\n:"'''


def reply(rows=(), largest=(), **totals):
    lines = list(totals.items())
    for start, table in ("", rows), ("largest:", largest):
        lines += [(f"{start}{number}:{name}", value)
                  for number, row in enumerate(table, 1) for name, value in row.items()]
    return "".join(f"STAT {name} {value}\r\n" for name, value in lines).encode() + b"END\r\n"


@pytest.fixture
def show(scripted_server):
    return lambda answer, *words: Cli("-s", scripted_server(answer))(*words).decode()


def test_hot(show):
    answer = reply([dict(key="user%3A1", requests=60_000, bytes=600, misses=30_000, new=1),
                    dict(key="a" * 120 + "z" * 120, requests=30, bytes=6 << 20, writes=30)],
                   estimated=1, seconds=60, requests=120_000, bytes=8 << 20)
    assert show(answer, "hot") == """\
Hot keys of the last 1m 0s (estimated from a sample)
In all: 2,000 requests/s, 136.5 KiB/s

SHARE  REQUESTS/S    BYTES/S  MISSES  WRITES  KEY, BY REQUESTS
  50%       1,000       10 B     50%       -  user:1
  <1%         0.5  102.4 KiB       -    100%  aaaaaaaaaaaaaaaa...zzzzzzzzzzzzzzz

SHARE  REQUESTS/S    BYTES/S  MISSES  WRITES  KEY, BY BYTES
  75%         0.5  102.4 KiB       -    100%  aaaaaaaaaaaaaaaa...zzzzzzzzzzzzzzz
  <1%       1,000       10 B     50%       -  user:1
"""
    assert show(answer, "hot", "--by", "requests", "-n", 1).endswith("user:1\n... and 1 more\n")
    assert json.loads(show(answer, "hot", "--json"))[0]["key"] == "user:1"
    assert json.loads(show(answer, "hot", "--json", "--by", "bytes", "-n", 1)) == [dict(
        key="a" * 120 + "z" * 120, requests=30, bytes=6 << 20, misses=0, writes=30,
        requests_share=0.00025, bytes_share=0.75, seconds=60, estimated=True)]


def test_usage(show):
    answer = reply([dict(kind="prefix", prefix="12", items=1000, bytes=5120, ttl_hour=999,
                         ttl_never=1),
                    dict(kind="rest", items=500, bytes=1024, ttl_minute=500),
                    dict(kind="others", items=500, bytes=4096, ttl_longer=500)],
                   [dict(key="7", value_bytes=2048, ttl=-1), dict(key="b", value_bytes=9, ttl=90)],
                   estimated=0, items=2000, bytes=10240)
    assert show(answer, "usage") == """\
What fills the cache
In all: 10.0 KiB in 2,000 items

                        TTL   TTL  TTL   TTL   NO
SHARE    BYTES  ITEMS   <1m   <1h  <1d   >1d  TTL  PREFIX
  50%  5.0 KiB  1,000     -  >99%    -     -  <1%  12
  10%  1.0 KiB    500  100%     -    -     -    -  (no prefix)
  40%  4.0 KiB    500     -     -    -  100%    -  (all others)

  VALUE     TTL  LARGEST ITEMS
2.0 KiB    none  7
    9 B  1m 30s  b
"""
    rows = json.loads(show(answer, "usage", "--json"))
    assert [(row["kind"], row["prefix"], row["bytes_share"], row["ttl_hour"]) for row in rows] == [
        ("prefix", "12", 0.5, 999), ("rest", None, 0.1, 0), ("others", None, 0.4, 0)]
    assert json.loads(show(answer, "usage", "--largest", "--json"))[0] == dict(
        key="7", value_bytes=2048, ttl=-1, estimated=False)


def test_misses(show):
    answer = reply([dict(kind="prefix", prefix="a:", misses=80, expired=60, evicted=20),
                    dict(kind="rest", misses=20, unknown=20)],
                   estimated=1, seconds=300, misses=100, expired=60, evicted=20, unknown=20)
    assert show(answer, "misses") == """\
Misses of the last 5m 0s (estimated from a sample)

         NEVER
MISSES  STORED  EXPIRED  EVICTED  DELETED  FLUSHED  UNKNOWN  PREFIX
   100       -      60%      20%        -        -      20%  (in all)
    80       -      75%      25%        -        -        -  a:
    20       -        -        -        -        -     100%  (no prefix)

unknown: the sample has none of these keys
"""
    assert json.loads(show(answer, "misses", "--json"))[0].items() >= dict(
        prefix="a:", misses=80, expired=60, expired_share=0.75, misses_share=0.8,
        estimated=True).items()


def test_sizing(show):
    answer = reply([dict(bytes=4096, hit_ratio="1.000"), dict(bytes=1024, hit_ratio=0.5),
                    dict(bytes=256, hit_ratio=0.25)], estimated=1, seconds=3600, gets=9000,
                   hit_ratio=0.49, limit_bytes=1024, sampled_keys=50, sampled_gets=900)
    assert show(answer, "sizing") == """\
Hit ratio by memory (estimated from a sample)
Measured: 49.0% of 9,000 gets in the last 1h 0m

 MEMORY  OF -m  HIT RATIO
  256 B  0.25x      25.0%  [#########...........................]
1.0 KiB     1x      50.0%  [##################..................] <- now
4.0 KiB     4x     100.0%  [####################################]

The sample has 900 gets of 50 keys. That is few, so the estimate is rough.
"""
    assert [(row["bytes"], row["memory"], row["hit_ratio"], row["estimated"])
            for row in json.loads(show(answer, "sizing", "--json"))] == [
        (4096, 4, 1, True), (1024, 1, 0.5, True), (256, 0.25, 0.25, True)]


def test_slow(show):
    then = int(time.time()) - 7200
    answer = reply([dict(time=then, duration_us=2_500_000, client="127.0.0.1:4000", user="al",
                         command="set", key="k", commands=3, cause="sync", sync_us=2_400_000),
                    dict(time=then, duration_us=12_340, client="127.0.0.1:4001",
                         command="stats", commands=1, cause="worker")],
                   threshold_us=10_000, logged=2)
    assert show(answer, "slow") == """\
Requests that took 10.0 ms or more: the last 2 of 2, slowest first

   TOOK  CAUSE     AGO  CLIENT             COMMAND  KEY
  2.5 s  sync    2h 0m  al@127.0.0.1:4000  set+2    k
12.3 ms  worker  2h 0m  127.0.0.1:4001     stats

sync: waited for its changes to become durable
worker: ran, or waited for its worker's other clients
+N: the client had sent N more commands with it
"""
    first, second = json.loads(show(answer, "slow", "--json"))
    assert first.items() >= dict(time=then, duration_us=2_500_000, cause="sync", user="al",
                                 key="k", sync_us=2_400_000, ssd_us=0).items()
    assert second["key"] is second["user"] is None and "estimated" not in second


@pytest.mark.parametrize("view", VIEWS)
def test_nonsense_stays_text_and_valid_json(show, view):
    numbers = ("requests bytes misses items expired hit_ratio duration_us time commands seconds "
               "limit_bytes value_bytes ttl").split()
    texts = "key prefix kind cause client user command".split()
    for number, text in [("nan", "%zz\x1b\x07"), (-1, quote(HOSTILE)), (2**64 - 1, "\x9b" * 2000)]:
        row = {**dict.fromkeys(numbers, number), **dict.fromkeys(texts, text)}
        answer = b"STAT 99999999999:key k\r\nSTAT largest: 1\r\n" + reply([row], [row], **row)
        lines = show(answer, view).split("\n")
        assert len(lines) > 4 and all(line.isprintable() and len(line) < 200 for line in lines)
        output = show(answer, view, "--json")
        assert output.isascii() and len(json.loads(output, parse_constant=pytest.fail)) == 1


def test_wide_characters_are_shortened_whole(show):
    answer = reply([dict(key=quote("鍵" * 80), requests=1)], requests=1)
    line = show(answer, "hot").splitlines()[-1]
    assert "鍵...鍵" in line and "\\" not in line
    assert sum(2 if unicodedata.east_asian_width(sign) == "W" else 1 for sign in line) in (79, 80)


def test_an_empty_view_says_why(start_any, show):
    cli = start_any("stillcached", "--slow-ms", 10_000).cli
    for view, reason in zip(VIEWS, ["No request", "is empty", "No miss", "No get", "--slow-ms"]):
        assert reason in cli(view).decode() and cli(view, "--json") == b"[]\n"
    assert "No key stands out" in show(reply(requests=5), "hot")
    assert cli.run("usage", "user:*", "--json") == (
        0, b"[]\n", 'stillcache: the * in "user:*" was taken literally; write user:\n')


def test_a_hostile_key_comes_back_from_a_real_server(start_any, protocol):
    cli = start_any("stillcached", "-B", protocol).cli
    cli("set", HOSTILE + b"k", "value")
    cli("get", *[HOSTILE + b"k"] * 2000)
    cli.run("get", *[HOSTILE + b"%d" % number for number in range(2000)])
    for words, name, ending in [(["hot", HOSTILE], "key", b"k"), (["usage"], "prefix", b""),
                                (["usage", HOSTILE, "--largest"], "key", b"k"),
                                (["misses"], "prefix", b"")]:
        assert json.loads(cli(*words, "--json"))[0][name].encode("latin-1") == HOSTILE + ending
        assert all(line.isprintable() and len(line) <= 80
                   for line in cli(*words).decode().split("\n"))
    assert HOSTILE_SHOWN in cli("usage", HOSTILE).decode()
    assert cli("usage", "/" * 240, "--json") == b"[]\n"
    if protocol == "binary":
        assert "so long a prefix" in cli.fails("usage", "%" * 100)


def test_keys_switch_the_views_of_top(start_any, open_terminal):
    peer = start_any("stillcached")
    client = peer.connect()
    client.set_many({b"p%d:k" % number: b"v" for number in range(60)})
    terminal = open_terminal(peer.cli, "top", "-i", 3600, "--view", "usage")
    # The tables are cut to the screen, so the second one is there too.
    terminal.wait_for(lambda lines: "60 items" in "".join(lines) and "LARGEST" in "".join(lines))
    # The view keeps its reply for ten seconds, so it does not show this item.
    client.set(b"more", b"v")
    for key, name, text in [("\t", "4 misses", "Misses of"), ("5", "5 sizing", "by memory"),
                            ("6", "6 slow", "or more"), ("\t", "1 overview", "Evictions"),
                            ("x2", "2 hot", "Hot keys"), ("3", "3 usage", "60 items")]:
        terminal.type(key)
        terminal.wait_for(lambda lines: f"[{name}]" in lines[1] and text in "".join(lines))
    terminal.type("q")
    assert terminal.finish() == 0
    assert peer.cli("top", "--view", "hot", "-n", 2, "-i", 0.01).count(b"Hot keys") == 2


def test_top_goes_on_if_the_server_withholds_a_view(start_any, kind, open_terminal):
    cli = start_any(kind, "-X").cli
    reason = "it is memcached" if kind == "memcached" else "not allowed"
    assert reason in cli.fails("hot")
    terminal = open_terminal(cli, "top", "-i", 0.05, "--view", "hot")
    terminal.wait_for(reason)
    terminal.type("1")
    terminal.wait_for("Evictions")
    terminal.type("q")
    assert terminal.finish() == 0
