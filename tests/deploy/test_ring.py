"""Three nodes behind twemproxy, with the configuration that is shipped."""

import contextlib

import pytest

from support.cli import Cli
from support.client import Client, connect_tcp
from support.server import HOST
from support.twemproxy import twemproxy
from support.waiting import wait_for_server_time

ITEMS = {b"key:%d" % number: b"value %d" % number for number in range(3000)}


@pytest.fixture
def nodes(start_server, tmpfs_pool):
    return [start_server("-e", tmpfs_pool.with_name(name), "-m", 8, "-t", 1) for name in "abc"]


@pytest.fixture
def proxy_port(nodes, spare_port, folder, cleanup):
    return cleanup.enter_context(twemproxy([node.port for node in nodes], folder, spare_port))


@pytest.fixture
def ring(proxy_port, cleanup):
    """A client of the proxy, through which ITEMS are stored."""
    client = cleanup.enter_context(contextlib.closing(Client(connect_tcp(HOST, proxy_port))))
    client.set_many(ITEMS)
    return client


def keys_on(node):
    return list(node.connect().get_many(list(ITEMS)))


def test_a_killed_node_comes_back_with_its_keys(nodes, ring):
    shares = [keys_on(node) for node in nodes]
    assert sum(map(len, shares)) == len(ITEMS) and min(map(len, shares)) > len(ITEMS) / 5

    for node, share in zip(nodes, shares):
        node.kill()
        assert ring.command(b"get " + share[0]).startswith(b"SERVER_ERROR")
        assert ring.store(b"set", share[0], b"lost").startswith(b"SERVER_ERROR")
        others = sorted(ITEMS.keys() - set(share))
        assert ring.get_many(others) == {key: ITEMS[key] for key in others}
        node.start()
        assert ring.get_many(list(ITEMS)) == ITEMS


@pytest.mark.parametrize("flags, is_stale", [([], True), (["--max-downtime", "1s"], False)])
def test_only_max_downtime_makes_up_for_a_missed_delete(nodes, ring, flags, is_stale):
    key = keys_on(nodes[0])[0]
    nodes[0].kill()
    assert ring.command(b"delete " + key).startswith(b"SERVER_ERROR")
    witness = nodes[1].connect()
    wait_for_server_time(witness, witness.stats()["time"] + 3)
    nodes[0].flags += flags
    nodes[0].start()
    assert ring.get(key) == (ITEMS[key] if is_stale else None)


def test_keys_with_one_tag_lie_together(nodes, ring):
    tagged = [b"{user:7}:%d" % number for number in range(50)]
    ring.set_many(dict.fromkeys(tagged, b"v"))
    assert sorted(len(node.connect().get_many(tagged)) for node in nodes) == [0, 0, 50]


def test_the_client_works_through_the_proxy(proxy_port):
    cli = Cli("--server", f"{HOST}:{proxy_port}")
    cli("add", "n", "5")
    cli("set", "n", "6")
    assert [cli("incr", "n"), cli("decr", "n", 3), cli("get", "n")] == [b"7\n", b"4\n", b"4"]
    cli("touch", "n", "1h")
    cli("delete", "n")
    assert cli.misses("get", "n")
    assert "a proxy cannot carry" in cli.fails("set", "a b", "v")


def test_a_dump_is_dealt_out_to_the_ring(start_server, nodes, proxy_port):
    single = start_server()
    single.connect().set_many(ITEMS)
    dump = Cli("--server", f"{HOST}:{single.port}")("dump", "-q")
    Cli("--server", f"{HOST}:{proxy_port}")("restore", "-q", stdin=dump)
    assert sorted(key for node in nodes for key in keys_on(node)) == sorted(ITEMS)


@pytest.mark.parametrize("request_", [
    b"mg k v\r\n", b"gat 0 k\r\n", b"stats\r\n", b"flush_all\r\n", b"flush_prefix k\r\n",
    b"lru_crawler metadump all\r\n", b"\x80\x0a" + bytes(22)])
def test_what_the_manual_says_the_proxy_cannot_carry(proxy_port, request_):
    with connect_tcp(HOST, proxy_port) as connection:
        connection.sendall(request_)
        assert connection.recv(100) == b""
