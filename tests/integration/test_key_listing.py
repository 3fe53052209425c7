"""lru_crawler metadump and mgdump, and stats cachedump."""

import base64
import re
import socket
import time
import urllib.parse

import pytest

from support.waiting import wait_until

NASTY_KEY = b"a b\r\nEND\r\n\x1b[2J%\xff"


def metadump_keys(client):
    """Reads the rest of a dump."""
    keys = []
    while (line := client.read_line(b"\n")) != b"END\r":
        keys.append(urllib.parse.unquote_to_bytes(re.match(rb"key=([!-~]+) ", line)[1]))
    return keys


def test_each_listing_has_memcacheds_form(client):
    began = int(time.time()) - 1
    client.set(b"a:b", b"hello", flags=7, ttl=3_000_000_000)
    cas = client.gets(b"a:b").cas
    last_access, size = map(int, re.fullmatch(
        rb"OK\r\nkey=a%%3Ab exp=3000000000 la=(\d+) cas=%d fetch=yes cls=1 "
        rb"size=(\d+) flags=7 \nEND\r\n" % cas,
        client.ask(b"lru_crawler metadump all\r\n")).groups())
    assert began <= last_access <= time.time() and size == client.stats()["bytes"]
    assert client.ask(b"lru_crawler mgdump hash\r\n") == b"OK\r\nmg a:b\r\nEN\r\n"
    assert client.ask(b"stats cachedump 1 0\r\n") == b"ITEM a:b [5 b; 3000000000 s]\r\nEND\r\n"
    assert client.ask(
        b"lru_crawler metadump 2,3\r\nstats cachedump 2 0\r\n") == b"OK\r\nEND\r\nEND\r\n"


def test_keys_are_escaped(client):
    encoded = base64.b64encode(NASTY_KEY)
    assert client.ask(b"ms %b 0 b\r\n\r\nlru_crawler mgdump 1\r\n" % encoded) == (
        b"HD\r\nOK\r\nmg %b b\r\nEN\r\n" % encoded)
    assert client.ask(b"stats cachedump 1 0\r\n") == (
        b"ITEM a%20b%0D%0AEND%0D%0A%1B[2J%\xff [0 b; 0 s]\r\nEND\r\n")
    assert client.command(b"lru_crawler metadump all") == b"OK"
    assert metadump_keys(client) == [NASTY_KEY]


def test_only_what_a_get_would_find_is_listed(client):
    client.set_many({b"flushed": b"", b"deleted": b"", b"large": bytes(500_000), b"small": b""})
    client.set(b"expired", b"", ttl=-1)
    client.ask(b"flush_prefix flush\r\ndelete deleted\r\n")
    assert client.command(b"lru_crawler metadump all") == b"OK"
    assert sorted(metadump_keys(client)) == [b"large", b"small"]
    assert client.ask(b"stats cachedump 1 1\r\n").count(b"ITEM") == 1


def test_a_dump_that_is_read_late_misses_no_lasting_key(start_server, engine):
    server = start_server("-t", 1, "-m", 24, "-M", "--index", engine)
    client, reader = server.connect(), server.connect()
    reader.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
    lasting = {b"%d" % number + b":" * 100: b"" for number in range(40_000)}
    client.set_many(lasting)
    assert reader.command(b"lru_crawler metadump all") == b"OK"
    wait_until(lambda: "conn_mwrite" in client.stats("conns").values(), "the dump is held up")
    assert client.stats()["read_buf_bytes"] < 2 << 20

    resizes = client.stats("index")["resizes"]
    for lap in range(4):
        client.set_many(lasting)
        client.set_many({b"%d:%d" % (lap, number): b"" for number in range(30_000)})
    assert client.stats("index")["resizes"] > resizes and client.stats(
        "pool")["segments_cleaned"] > 0
    assert "conn_mwrite" in client.stats("conns").values()
    assert lasting.keys() <= set(metadump_keys(reader))


@pytest.mark.parametrize("request_line, reply", [
    (b"lru_crawler metadump all", b"ERROR metadump not allowed"),
    (b"lru_crawler mgdump all", b"ERROR key dump not allowed"),
    (b"stats cachedump 1 0", b"CLIENT_ERROR stats cachedump not allowed"),
    (b"stats detail on", b"CLIENT_ERROR stats detail not allowed")])
def test_dumping_can_be_disabled(start_server, request_line, reply):
    assert start_server("-X").connect().ask(request_line + b"\r\n") == reply + b"\r\n"


def test_a_listed_name_finds_its_item(client):
    keys = {"café".encode(), "café".encode("latin-1"), "キー:1".encode(), b"50%25"}
    client.set_many(dict.fromkeys(keys, b"v"))
    for request, word in (b"stats cachedump 1 0", b"ITEM"), (b"lru_crawler mgdump all", b"mg"):
        lines = [line.split(b" ") for line in client.ask(request + b"\r\n").split(b"\r\n")]
        assert {words[1] for words in lines if words[0] == word} == keys
