"""Clients that know nothing of groups, behind HAProxy and twemproxy as they are shipped."""

import subprocess
from pathlib import Path

import pytest

from support.client import Client, connect_tcp
from support.group import GroupClient, require, wait_for
from support.haproxy import Haproxy
from support.server import HOST
from support.twemproxy import twemproxy
from support.waiting import TIMEOUT_SECONDS

STAYING = [f"staying{number}" for number in range(50)]
LEAVING = [f"leaving{number}" for number in range(50)]


def start_proxy(new_group, group):
    proxy = new_group.keep(Haproxy([(node.port, node.metrics_port) for node in group.nodes]))
    wait_until_routed(proxy, group)
    return proxy


def wait_until_routed(proxy, group):
    wait_for(lambda: proxy.nodes_up() == [group.nodes.index(group.primary())],
             "HAProxy has found the primary")


@pytest.mark.parametrize("fault, is_binary", [("kill", 1), ("pause", 0)])
def test_php_sessions_survive_the_primary_and_none_comes_back(new_group, fault, is_binary):
    def php(action, names):
        run = subprocess.run(
            ["php", "-d", "session.save_handler=memcached", "-d", "display_errors=stderr",
             "-d", f"session.save_path={HOST}:{proxy.port}",
             "-d", f"memcached.sess_binary_protocol={is_binary}",
             Path(__file__).with_name("session.php"), action, *names],
            capture_output=True, text=True, timeout=TIMEOUT_SECONDS)
        require(run.stderr == "", f"PHP was served: {run.stderr}")
        assert run.returncode == 0
        return [int(word) for word in run.stdout.split()]

    group = new_group()
    old, *_ = group.start()
    proxy = start_proxy(new_group, group)
    assert php("visit", STAYING + LEAVING) == [1] * 100
    assert php("logout", LEAVING[:25]) == [0] * 25
    idle = proxy.connect(kind=GroupClient)
    require(idle.replication()["serves_as"] == old.serves_as() == "primary", "it still leads")

    getattr(old, fault)()
    # A paused node closes nothing, so only HAProxy can have done this.
    assert idle.rest() == b""
    group.successor_of(old)
    wait_until_routed(proxy, group)
    assert php("visit", STAYING) == [2] * 50
    assert php("logout", LEAVING[25:]) == [0] * 25

    # The old primary has missed those logouts, and leads again.
    group.start()
    require(old.cli().run("promote").status == 0, "promote has worked")
    group.settle()
    wait_until_routed(proxy, group)
    assert php("visit", STAYING + LEAVING) == [3] * 50 + [1] * 50
    wait_for(lambda: proxy.nodes_up("replicas") == sorted(
        group.nodes.index(node) for node in group.settle()[1:]), "HAProxy has found the replicas")
    reader = proxy.connect(proxy.replica_port, GroupClient)
    assert reader.get(b"memc.sess.key.staying0") == b"visits|i:3;"


def test_two_groups_behind_twemproxy(new_group, folder, spare_port):
    def ask(request):
        reply = ring.command(request)
        require(not reply.startswith(b"SERVER_ERROR"), "twemproxy was served")
        return reply

    groups = [new_group(size=2) for _ in range(2)]
    for node in groups[0].nodes + groups[1].nodes:
        node.start()
    primaries = [group.settle()[0] for group in groups]
    proxies = [start_proxy(new_group, group) for group in groups]
    port = new_group.enter_context(twemproxy([proxy.port for proxy in proxies], folder, spare_port))
    ring = new_group.keep(Client(connect_tcp(HOST, port)))
    keys = [b"key:%d" % number for number in range(100)]
    assert {ask(b"set %b 0 0 1\r\n1" % key) for key in keys} == {b"STORED"}
    shares = [list(primary.client().get_many(keys)) for primary in primaries]
    assert sorted(shares[0] + shares[1]) == sorted(keys) and min(map(len, shares)) > 20

    primaries[0].kill()
    assert {ask(b"incr %b 0" % key) for key in shares[1]} == {b"1"}
    groups[0].successor_of(primaries[0])
    wait_until_routed(proxies[0], groups[0])
    assert {ask(b"incr %b 1" % key) for key in keys} == {b"2"}
