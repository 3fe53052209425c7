"""`hot` finds a planted key."""

import time

import pytest

from support.insight import ask, report
from support.waiting import wait_until


def test_light_traffic_is_counted_exactly(client):
    client.set(b"often", b"12345")
    client.set(b"large", bytes(1000))
    for _ in range(7):
        client.get_many([b"often", b"absent"])
    assert client.command(b"mg large s") == b"HD s1000"
    assert client.command(b"delete often") == b"DELETED"
    fields, rows = report(client, "hot")
    assert (fields["estimated"], fields["requests"], fields["bytes"]) == (0, 18, 1040)
    assert rows == [{"key": b"often", "requests": 9, "bytes": 40, "misses": 0, "writes": 2},
                    {"key": b"absent", "requests": 7, "bytes": 0, "misses": 7, "writes": 0},
                    {"key": b"large", "requests": 2, "bytes": 1000, "misses": 0, "writes": 1}]
    assert [row["key"] for row in report(client, "hot la")[1]] == [b"large"]


def test_planted_keys_stand_out_of_heavy_traffic(start_server):
    server = start_server("-t", 1)
    client = server.connect()
    client.set_many({b"hot": b"v", b"heavy": bytes(200_000)})
    # The pattern has a fixed period, with which a fixed sampling interval could fall in step.
    for start in range(0, 300_000, 3000):
        words = (b"cold:%d" % number if number % 8 else b"hot"
                 for number in range(start, start + 3000))
        assert client.ask(b"get heavy %b\r\n" % b" ".join(words)).endswith(b"END\r\n")
    first, *others = ask(server, "hot")
    assert (first["key"], first["estimated"]) == ("hot", True)
    assert first["requests"] == pytest.approx(300_000 / 8, rel=0.4)
    assert [row["key"] for row in others if row["requests"] > 3000] == []
    heaviest = ask(server, "hot", "--by", "bytes")[0]
    assert heaviest["key"] == "heavy" and heaviest["bytes"] == pytest.approx(20_000_000, rel=0.5)
    assert report(client, "hot")[0]["requests"] == pytest.approx(300_000, rel=0.2)


def test_a_key_cools_off_within_a_minute(start_server, faults):
    client = start_server(environment=faults.environment).connect()
    client.get(b"earlier")
    faults.set_clock_offset(61)
    later = int(time.time()) + 61
    wait_until(lambda: client.stats()["time"] >= later, "the clock has stepped")
    client.get(b"later")
    assert [row["key"] for row in report(client, "hot")[1]] == [b"later"]
