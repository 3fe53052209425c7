"""What a limited login sees of a server that it shares with others."""

import re
from base64 import b64encode

import pylibmc
import pytest

from rights.users import DENIED, PASSWORD, log_in, log_in_by_sasl
from support.binary import Op, Status, login_packet, packet
from support.metrics import scrape
from support.server import HOST
from support.tier import store_in_tier, tier_flags, tier_of, values_of
from support.waiting import wait_until

RIGHTS = "root admin\nshop write shop:\nshop read prices:eu:\nviewer read shop:\n"


def test_a_key_is_allowed_if_it_starts_with_any_prefix(start_with, rng):
    def word(most_bytes):
        return bytes(rng.choices(b"ab\0\xff", k=rng.randint(2, most_bytes)))

    readable, writable = [word(4) for _ in range(12)], [word(4) for _ in range(12)]
    server = start_with("".join(
        f"user {role} %{prefix.hex('%')}\n"
        for role, prefixes in (("read", readable), ("write", writable)) for prefix in prefixes))
    client = log_in(server, "user")
    keys = [word(5) for _ in range(500)]
    for command, prefixes in (b"mg", readable + writable), (b"md", writable):
        replies = client.pipeline([b"%b %b b\r\n" % (command, b64encode(key)) for key in keys])
        allowed = [key.startswith(tuple(prefixes)) for key in keys]
        assert [reply != DENIED for reply in replies] == allowed and len(set(allowed)) == 2


def test_a_denied_key_ends_a_get_with_one_error_whether_it_exists_or_not(start_with):
    server = start_with(RIGHTS)
    log_in(server, "root").set_many({b"shop:a": b"1", b"shop:b": b"2", b"zoo": b"3"})
    shop = log_in(server, "shop")
    first, second = b"VALUE shop:a 0 1\r\n1\r\n", b"VALUE shop:b 0 1\r\n2\r\n"
    for line in b"X shop:a shop:b", b"shop:a X X shop:b", b"shop:a shop:b X":
        for key in b"zoo", b"absent":
            assert shop.ask(b"get %b\r\nget shop:a\r\n" % line.replace(b"X", key)) == (
                first + second + DENIED + b"\r\n" + first + b"END\r\n")


def test_a_real_client_gets_the_keys_around_a_denied_one(start_with):
    server = start_with(RIGHTS)
    cache = pylibmc.Client([f"{HOST}:{server.port}"], binary=True, username="shop",
                           password=PASSWORD)
    values = {"shop:a": "1", "shop:b": "2"}
    assert cache.set_multi(values) == []
    with pytest.raises(pylibmc.Error):
        cache.set("zoo", "3")
    assert cache.get_multi(["shop:a", "zoo", "shop:b"]) == values


def test_flush_prefix_must_stay_within_what_the_login_may_write(start_with):
    server = start_with(RIGHTS)
    root, shop = log_in(server, "root"), log_in(server, "shop")
    values = dict.fromkeys([b"shop:a:1", b"shop:b", b"shopping", b"prices:eu:1"], b"v")
    root.set_many(values)
    for prefix in b"s", b"shop", b"prices:eu:":
        assert shop.command(b"flush_prefix " + prefix) == DENIED
    assert shop.command(b"flush_prefix shop:a:") == b"OK"
    assert values.keys() - root.get_many(values).keys() == {b"shop:a:1"}


def test_listings_have_all_of_a_logins_keys_and_no_others(start_with):
    server = start_with(RIGHTS, "-D", ":", "-o", "track_sizes")
    own = {b"shop:1", b"shop:2", b"prices:eu:1"}
    others = {b"shop", b"prices:us:1", *(b"zoo:%d" % number for number in range(2000))}
    root, shop = log_in(server, "root"), log_in(server, "shop")
    root.set_many(dict.fromkeys(own | others, b"v"))

    def listed(client, request):
        reply = client.ask(request + b"\r\n").replace(b"%3A", b":")
        return set(re.findall(rb"^(?:key=|mg |ITEM |PREFIX )(\S+)", reply, re.MULTILINE))

    for request in b"lru_crawler metadump all", b"lru_crawler mgdump all", b"stats cachedump 1 0":
        assert listed(shop, request) == own and listed(root, request) == own | others
    two = listed(shop, b"stats cachedump 1 2")
    assert len(two) == 2 and two < own
    assert sum(shop.stats("sizes").values()) == len(own)
    # The line of `prices` counts the keys of others too.
    assert listed(shop, b"stats detail dump") == {b"shop"}
    assert listed(root, b"stats detail dump") == {b"shop", b"prices", b"zoo"}


def test_a_reader_gets_a_large_stale_value_and_leaves_the_refresh_to_a_writer(start_with):
    server = start_with(RIGHTS)
    shop, viewer, value = log_in(server, "shop"), log_in(server, "viewer"), b"v" * 900_000
    shop.set(b"shop:a", value)
    assert shop.command(b"md shop:a I") == b"HD"
    assert viewer.ask(b"mg shop:a v\r\n") == b"VA 900000 X\r\n%b\r\n" % value
    assert shop.command(b"mg shop:a") == b"HD X W"
    assert viewer.command(b"mg shop:a") == b"HD Z X"


def test_a_connection_has_the_rights_of_its_last_login(start_with):
    client = log_in_by_sasl(start_with(RIGHTS), "root")
    get, password = packet(Op.GET, b"zoo"), PASSWORD.encode()
    as_if_root = packet(Op.SASL_AUTH, b"PLAIN", value=b"root\0shop\0" + password)
    client.send(get + as_if_root + get + login_packet(b"root", password) + get +
                login_packet(b"root", b"wrong") + get)
    replies = [client.read_reply() for _ in range(7)]
    assert [reply.value for reply in replies[::2]] == [
        b"Not found", b"permission denied", b"Not found", b"Auth failure."]
    assert replies[1].status == Status.OK


def test_denials_are_counted_and_logged_with_v_and_are_no_traffic(start_with, spare_port):
    port = spare_port()
    server = start_with(RIGHTS, "-D", ":", "--metrics", port)
    root, shop = log_in(server, "root"), log_in(server, "shop")
    assert shop.command(b"get zoo:1 zoo:2") == DENIED and "denied" not in server.log()
    assert root.command(b"verbosity 1") == b"OK"
    assert shop.pipeline([b"delete zoo:\x1b\r\n", b"flush_all\r\n"]) == [DENIED] * 2
    assert re.findall(rf"denied a request from \S*{HOST}:\d+: (.*)", server.log()) == [
        "shop may not write zoo%3A%1B", "shop is not an admin"]
    stats = root.stats()
    assert (stats["auth_denials"], stats["auth_errors"], stats["cmd_get"]) == (4, 0, 0)
    assert scrape(port)["stillcached_denied_requests_total"] == 4
    assert root.ask(b"stats detail dump\r\n") == b"END\r\n"


def test_a_denial_does_not_wait_for_the_sync_of_its_key(start_with, disk_pool, faults):
    server = start_with(RIGHTS, "-e", disk_pool, "-m", 4, "--durability", "always",
                        environment=faults.environment)
    root, shop = log_in(server, "root"), log_in(server, "shop")
    root.set(b"zoo", b"1")
    held = shop.stats("pool")["replies_held"]
    with faults.syncs_hang():
        root.send(b"set zoo 0 0 1\r\n2\r\n")
        wait_until(lambda: shop.stats("pool")["replies_held"] > held, "the write is held")
        assert shop.command(b"get zoo") == DENIED
    assert root.read_line() == b"STORED"


def test_no_value_of_another_is_read_ahead_from_the_tier(start_with, tmpfs_pool, faults):
    server = start_with(RIGHTS, *tier_flags(tmpfs_pool), environment=faults.environment)
    own, others = values_of(2, prefix=b"shop"), values_of(20, prefix=b"zoo")
    store_in_tier(log_in(server, "root"), own | others)
    faults.record_calls(tier_of(tmpfs_pool))
    reply = log_in(server, "shop").ask(b"get shop:0 %b shop:1\r\n" % b" ".join(others))
    assert reply.count(b"VALUE ") == len(faults.calls("read")) == len(own)
