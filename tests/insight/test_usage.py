"""`usage` finds a bloated prefix, and the largest items."""

import pytest

from support.insight import ask, bench, report
from support.server import IS_SANITIZED
from support.tier import store_in_tier, tier_flags, values_of


def by_prefix(rows, field):
    return {row.get("prefix") or row["kind"]: row[field] for row in rows}


def test_a_small_store_is_counted_exactly(server, client):
    client.set_many({b"user:%d:name" % number: bytes(100) for number in range(30)})
    client.set_many({b"user:7:photo": bytes(300_000), b"plain": b"", b"page_1": bytes(5000)})
    for number, ttl in enumerate((50, 3000, 3000, 80_000, 200_000, -1)):
        client.set(b"session:%d" % number, b"v", ttl=ttl)
    client.set(b"gone:1", bytes(100_000))
    assert client.command(b"flush_prefix gone:") == b"OK"

    rows = ask(server, "usage")
    assert list(by_prefix(rows, "items").items()) == [
        ("user:", 31), ("page_", 1), ("session:", 5), ("rest", 1)]
    assert not any(row["estimated"] for row in rows)
    assert [rows[2][f"ttl_{name}"] for name in ("minute", "hour", "day", "longer", "never")] == [
        1, 2, 1, 1, 0]
    sizes = [int(client.command(b"me user:%b" % name).rpartition(b"size=")[2])
             for name in (b"7:photo", *(b"%d:name" % number for number in range(30)))]
    assert rows[0]["bytes"] == sum(sizes)
    assert [(row["key"], row["value_bytes"]) for row in ask(server, "usage", "--largest")[:2]] == [
        ("user:7:photo", 300_000), ("page_1", 5000)]
    assert list(by_prefix(ask(server, "usage", "user:"), "items").items())[0] == ("user:7:", 2)


def test_the_delimiter_is_that_of_stats_detail(start_server):
    client = start_server("-D", "/").connect()
    client.set(b"a:b/c", b"v")
    assert by_prefix(report(client, "usage")[1], "items") == {b"a:b/": 1}


def test_the_rows_are_bounded_and_still_add_up(client):
    client.set_many({b"%d:k" % number: b"v" for number in range(5000)})
    fields, rows = report(client, "usage")
    assert (len(rows), rows[0]["kind"], rows[0]["items"]) == (51, "others", 4950)
    assert (fields["items"], fields["estimated"], len(fields["largest"])) == (5000, 1, 20)
    client.set_many({b"late%d:k" % number: bytes(100) for number in range(20)})
    assert {row.get("prefix", b"")[:4] for row in report(client, "usage")[1][1:21]} == {b"late"}


@pytest.mark.skipif(IS_SANITIZED, reason="the load takes too long")
@pytest.mark.parametrize("engine", ["dash", "clevel"])
def test_a_sample_finds_a_prefix_that_has_grown_late(start_server, engine):
    server = start_server("-m", 256, "--index", engine, "-t", 1)
    bench(server, "--keys", 600_000, "--load", "--operations", 0)
    client = server.connect()
    client.set_many({b"many:%d" % number: b"v" for number in range(30_000)})
    client.set_many({b"bloated:%d" % number: bytes(900_000) for number in range(60)})
    rows = ask(server, "usage")
    assert (rows[0]["prefix"], rows[0]["estimated"]) == ("bloated:", True)
    assert rows[0]["bytes"] == pytest.approx(60 * 900_000, rel=0.15)
    items = by_prefix(rows, "items")
    assert (items["bench:"], items["many:"]) == pytest.approx((600_000, 30_000), rel=0.06)
    client.pipeline([b"delete bloated:%d\r\n" % number for number in range(60)])
    client.set(b"single:2", bytes(950_000))
    assert ask(server, "usage", "--largest")[0]["key"] == "single:2"


def test_values_in_the_tier_count(start_server, pool):
    client = start_server(*tier_flags(pool)).connect()
    store_in_tier(client, values_of(100, size=2000))
    [row] = report(client, "usage")[1]
    assert row["items"] == 100 and 200_000 < row["bytes"] < 205_000
    assert client.command(b"me key:0 w").endswith(b" flags=0 value=2000 where=tier")
    client.set(b"key:0", b"abc", flags=7)
    assert client.command(b"me a2V5OjA= b w").endswith(b" flags=7 value=3 where=pool")
