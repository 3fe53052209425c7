"""The shipped configuration of HAProxy, before nodes whose roles the test dictates."""

import contextlib
import http.server
import threading

import pytest

from support.haproxy import Haproxy
from support.link_proxy import LinkProxy
from support.server import HOST
from support.waiting import TIMEOUT_SECONDS


class Node:
    """A server that knows its number, and health pages behind a link that can be cut."""

    def __init__(self, number, server, cleanup):
        self.role = "replica" if number else "primary"
        self.port = server.port
        server.connect().set(b"number", b"%d" % number)
        node = self

        class Pages(http.server.BaseHTTPRequestHandler):
            def handle(self):
                with contextlib.suppress(ConnectionError):
                    super().handle()

            def do_GET(self):
                self.send_response_only(200 if self.path == f"/{node.role}" else 503)
                self.end_headers()

        pages = cleanup.enter_context(http.server.HTTPServer((HOST, 0), Pages))
        threading.Thread(target=pages.serve_forever, args=[0.01]).start()
        cleanup.callback(pages.shutdown)
        self.link = cleanup.enter_context(contextlib.closing(LinkProxy(pages.server_port)))


@pytest.fixture
def nodes(start_server, cleanup):
    return [Node(number, start_server("-t", 1), cleanup) for number in range(3)]


@pytest.fixture
def proxy(nodes, cleanup):
    proxy = Haproxy([(node.port, node.link.port) for node in nodes])
    cleanup.callback(proxy.close)
    proxy.wait_until_up([0])
    proxy.wait_until_up([1, 2], "replicas")
    return proxy


def number_of(client):
    return int(client.get(b"number"))


def assert_closed(client):
    with contextlib.suppress(ConnectionResetError):
        assert client.socket.recv(1) == b""


def test_each_port_leads_to_its_role(proxy):
    assert {number_of(proxy.connect()) for _ in range(4)} == {0}
    assert {number_of(proxy.connect(proxy.replica_port)) for _ in range(4)} == {1, 2}


def test_the_primary_takes_the_reads_while_no_replica_is_in_sync(nodes, proxy):
    nodes[1].role = nodes[2].role = "catching up"
    proxy.wait_until_up([], "replicas")
    assert number_of(proxy.connect(proxy.replica_port)) == 0


def test_a_primary_that_hangs_loses_its_clients(nodes, proxy):
    client = proxy.connect()
    assert number_of(client) == 0
    nodes[0].link.cut()
    assert_closed(client)
    assert proxy.nodes_up() == []


def test_a_connection_waits_for_the_next_primary(nodes, proxy):
    nodes[0].role = "replica"
    proxy.wait_until_up([])
    client = proxy.connect()
    client.socket.settimeout(0.5)
    with pytest.raises(TimeoutError):
        client.socket.recv(1)
    client.socket.settimeout(TIMEOUT_SECONDS)
    nodes[2].role = "primary"
    assert number_of(client) == 2
