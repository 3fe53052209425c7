"""A group whose nodes and whose etcd require TLS and logins."""

import contextlib
import ssl
import time

import pytest

from support.cli import Cli
from support.etcd import Etcd
from support.group import GroupClient, require, wait_for
from support.server import HOST


@pytest.fixture(scope="module")
def etcd(certificates):
    with contextlib.closing(Etcd(password="open sesame", certificates=certificates)) as cluster:
        yield cluster


def test_a_handover_and_a_failover_with_logins_and_tls(new_group, certificates, folder):
    def log_in(connection):
        client = GroupClient(tls.wrap_socket(connection, server_hostname=HOST))
        client.set(b"login", b"alice sesame")
        return client

    authority = certificates / "authority.pem"
    tls = ssl.create_default_context(cafile=authority)
    (folder / "logins").write_text("alice:sesame\n")
    (folder / "password").write_text("sesame\n")
    group = new_group(
        "-Y", folder / "logins", "-Z", "-o", f"ssl_chain_cert={certificates}/server.pem",
        "-o", f"ssl_key={certificates}/server.key,ssl_ca_cert={authority}", size=2,
        make_client=log_in,
        cli_options=["--tls-ca", authority, "-u", "alice", "--password-file", folder / "password"])
    first, second = group.start()
    items = {b"small": b"v", b"large": bytes(300_000)}
    first.client().set_many(items)

    Cli("--server", f"{HOST}:{second.port}", "--tls-ca", authority).fails("promote")
    assert "promote from" not in second.log()
    require(second.cli().run("promote").status == 0, "promote has worked")
    primary, _ = group.settle()
    primary.client().set(b"later", b"v")
    primary.kill()
    client = group.primary_client(group.successor_of(primary))
    assert client.get_many([*items, b"later", b"login"]) == items | {b"later": b"v"}
    assert not any("sesame" in node.all_logs() for node in group.nodes)


def test_an_etcd_that_cannot_be_used_gets_one_line_and_costs_no_data(new_group, folder):
    def start_in_vain(cause):
        node.start()
        wait_for(lambda: "cannot use etcd" in node.log(), "the node complains")
        time.sleep(0.5)  # for several more attempts
        status = node.replication()
        assert (status["serves_as"], status["etcd_reachable"]) == ("nothing", 0)
        [line] = [line for line in node.log().splitlines() if " warning: " in line]
        assert cause in line and "guess" not in line

    group = new_group(size=1)
    [node] = group.start()
    [link] = node.etcd_links
    node.client().set(b"k", b"v")
    node.stop()

    (folder / "login").write_text("root:guess\n")
    node.own_flags += ["--etcd-login", folder / "login"]
    start_in_vain("password")
    node.stop()

    del node.own_flags[-2:]
    link.refuse()
    start_in_vain(str(link.port))
    group.start()
    assert group.primary_client().get(b"k") == b"v" and "etcd answers again" in node.log()
