"""What holds for every report: its keys stay text, -X hides them, and it is a metric."""

import json
import threading
import time
from base64 import b64encode
from functools import partial
from urllib.parse import quote_from_bytes

import pytest

from rights.users import Files, log_in
from support.binary import BinaryClient, Op, Status, packet
from support.insight import CAUSES, bench, cli_of, report
from support.metrics import scrape
from support.server import Server
from support.waiting import wait_until

GROUPS = ("hot", "usage", "misses", "sizing", "slow")
PREFIX = b"\x1b[2J\r\nEND\r\n\"'\\%41 \0\xff\xc2\x9b:"
KEY = PREFIX + b"\x07"


def use_slowly(server, key, connect=Server.connect, observer=None):
    """Stores, reads and misses the key. The reads are slow, since their replies are left unread."""
    client, observer = connect(server), observer or server.connect()
    word = b64encode(key)
    assert client.ask(b"mg %b b\r\nms %b 1000000 b\r\n%b\r\n" % (word, word, bytes(1_000_000))) == (
        b"EN\r\nHD\r\n")
    client.socket.sendall(b"mg %b b v\r\n" % word * 30)
    wait_until(lambda: "conn_mwrite" in observer.stats("conns").values(), "the socket is full")
    time.sleep(0.03)
    client.ask(b"")
    client.ask(b"")


def test_keys_stay_text_in_every_output(start_server, spare_port):
    server = start_server("--metrics", port := spare_port())
    use_slowly(server, KEY)
    client, cli = server.connect(), cli_of(server)
    for group, field, wanted in (("hot", "key", KEY), ("usage", "prefix", PREFIX),
                                 ("misses", "prefix", PREFIX), ("slow", "key", KEY)):
        lines = client.ask(b"stats %b\r\n" % group.encode()).decode("ascii").split("\r\n")
        assert all(line.isprintable() and not set(line) & set("\"'\\") for line in lines)
        assert wanted in [row.get(field) for row in report(client, group)[1]]
        assert all(line.isprintable() for line in cli(group).decode().split("\n"))
        rows = json.loads(cli(group, "--json").decode("ascii"))
        assert wanted.decode("latin-1") in [row.get(field) for row in rows]
    assert report(client, "usage")[0]["largest"][0]["key"] == KEY
    assert report(client, f"hot {quote_from_bytes(PREFIX)}")[1][0]["key"] == KEY
    assert not any("END" in name for name in scrape(port))


def test_without_dumps_no_report_names_a_key(start_server):
    server = start_server("-X")
    use_slowly(server, b"secret:1")
    client = server.connect()
    for group in b"hot", b"usage", b"misses":
        assert client.command(b"stats " + group) == b"CLIENT_ERROR stats of keys not allowed"
    assert report(client, "slow")[1] and report(client, "sizing")[1]
    assert b"secret" not in client.ask(b"stats slow\r\nstats sizing\r\n")


def test_a_login_learns_only_of_its_own_keys(start_server, folder):
    files = Files(folder)
    files.write("root admin\nshop write app:shop:\nbank write app:bank:\n")
    server = start_server(*files.flags)
    root = log_in(server, "root")
    for user in "shop", "bank":
        use_slowly(server, b"app:%b:1" % user.encode(), partial(log_in, user=user), root)
    shop = log_in(server, "shop")
    for group in "hot", "usage", "misses", "slow":
        assert b"bank" not in shop.ask(b"stats %b\r\n" % group.encode())
    own_counts = ("hot", "requests", 32), ("usage", "items", 1), ("misses", "misses", 1)
    for group, count, own in own_counts:
        # The two share the prefix app:, whose row must not count the other's keys.
        fields, [row] = report(shop, group)
        assert (fields[count], row[count], report(root, group)[0][count]) == (own, own, 2 * own)
        fields, rows = report(shop, f"{group} app:bank:")
        assert (fields[count], rows) == (0, [])
    assert {row["user"] for row in report(shop, "slow")[1]} == {"shop"}
    assert {row["user"] for row in report(root, "slow")[1]} >= {"shop", "bank"}


def test_the_binary_protocol_has_them_too(server, client):
    client.set_many({b"a:1": b"v", b"b:1": b"v"})
    binary = server.connect(kind=BinaryClient)
    for group in b"hot a", b"usage a":
        lines = {reply.key: reply.value for reply in binary.ask(packet(Op.STAT, group))}
        assert lines.get(b"1:key", lines.get(b"1:prefix")).startswith(b"a:")
        assert not any(name.startswith(b"2:") for name in lines)
    assert binary.call(packet(Op.STAT, b"hot %")).status == Status.NOT_FOUND


@pytest.mark.parametrize("words", [b"hot %", b"usage %zz", b"misses a b", b"sizing a", b"slow a",
                                   b"hot " + b"k" * 251])
def test_a_bad_prefix_gets_an_error(client, words):
    assert client.command(b"stats " + words) == b"CLIENT_ERROR bad command line format"


def test_the_short_forms_of_stats_keep_their_meaning(client):
    assert "maxbytes" in client.stats("s") and "sizes_status" in client.stats("si")
    assert "active_slabs" in client.stats("sl") and client.command(b"stats ho") == b"ERROR"


def test_stats_reset_empties_the_reports_but_no_counter_of_the_metrics(start_server, spare_port):
    server = start_server("--metrics", port := spare_port())
    use_slowly(server, b"k")
    client = server.connect()
    metrics = scrape(port)
    assert metrics['stillcached_hot_key_share_ratio{of="requests"}'] == 1
    assert metrics['stillcached_estimated_hit_ratio{memory="0.25"}'] == pytest.approx(30 / 31)
    assert [metrics[f'stillcached_miss_share_ratio{{cause="{cause}"}}']
            for cause in CAUSES] == [1, 0, 0, 0, 0]
    assert client.command(b"stats reset") == b"RESET"
    assert [report(client, group)[1] for group in ("hot", "misses", "sizing")] == [[]] * 3
    assert [row for row in report(client, "slow")[1] if row["command"] == "get"] == []
    metrics = scrape(port)
    assert sum(value for name, value in metrics.items()
               if name.startswith("stillcached_slow_requests_total")) >= 1


def test_reports_are_whole_while_workers_feed_them(start_server, spare_port):
    server = start_server("-m", 8, "-t", 3, "--slow-ms", 1, "--metrics", port := spare_port())
    client, results = server.connect(), []
    load = threading.Thread(target=lambda: results.append(bench(
        server, "--connections", 6, "--pipeline", 16, "--keys", 100_000, "--value-bytes", 500,
        "--distribution", "zipf", "--set-after-miss", "--operations", 100_000)))
    load.start()
    while load.is_alive():
        for group in GROUPS:
            report(client, group)
        scrape(port)
    gets = results[0]["hits"] + results[0]["misses"]
    assert report(client, "sizing")[0]["gets"] == gets
    assert report(client, "usage")[1][0]["prefix"] == b"bench:"
