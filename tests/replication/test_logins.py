"""Nobody starts a stream or promotes a node without the login, or around TLS."""

import os
import signal

import pytest

from support.binary import BinaryClient, Status, packet
from support.cli import Cli
from support.replication import replica_of, status, wait_for_line
from support.server import HOST
from support.waiting import wait_until

IN_SYNC = "in sync with the primary"


@pytest.fixture
def login_file(folder):
    def write(name, text):
        (folder / name).write_text(text)
        return folder / name

    return write


@pytest.fixture(params=["-Y", "-S"])
def start_guarded(request, start_server):
    """Starts a server that requires the logins of a file, in text or in binary."""
    def start(logins, *flags):
        if request.param == "-Y":
            return start_server("-Y", logins, *flags)
        return start_server("-S", *flags, environment={"MEMCACHED_SASL_PWDB": str(logins)})

    return start


def cli_for(server, *options):
    return Cli("--server", f"{HOST}:{server.port}", *options, STILLCACHE_USER="alice",
               STILLCACHE_PASSWORD="two words")


def test_strangers_can_neither_replicate_nor_promote(start_server, login_file):
    server = start_server("-S", "-Y", login_file("logins", "alice:two words\n"))
    for request in b"replicate 1", b"promote", b"promote force":
        assert server.connect().command(request) == b"CLIENT_ERROR unauthenticated"
    for opcode in 0xe0, 0xe1:
        reply = server.connect(kind=BinaryClient).call(packet(opcode, extras=b"\0\0\0\1"))
        assert reply.status == Status.AUTH_FAILURE


def test_nodes_with_the_same_logins_follow_each_other(start_guarded, login_file):
    logins = login_file("logins", "alice:two words\nbob:other\n")
    primary = start_guarded(logins, "--replication", "async")
    cli_for(primary)("set", "k", "v")
    replica = start_guarded(logins, *replica_of(primary.port))
    wait_for_line(replica, IN_SYNC)
    cli_for(replica)("promote")
    wait_for_line(primary, IN_SYNC)
    assert cli_for(replica)("get", "k") == b"v"
    assert "read only replica" in cli_for(primary).fails("set", "k", "w")


def test_a_wrong_password_is_told_once_and_a_reload_mends_it(start_guarded, login_file):
    logins = login_file("logins", "alice:two words\nnode:right\n")
    primary = start_guarded(logins)
    replica = start_guarded(logins, *replica_of(primary.port), "--replication-login",
                            login_file("own", "node:wrong-secret\n"))
    wait_until(lambda: b'"auth_errors": 0,' not in cli_for(primary)("stats", "--json"), "it tries")
    wait_for_line(replica, "it has refused the login")
    login_file("own", "node:right\n")
    os.kill(replica.pid, signal.SIGHUP)
    wait_for_line(replica, IN_SYNC)
    assert replica.log().count("refused the login") == 1 and "wrong-secret" not in replica.log()

    login_file("logins", "alice:two words\n")
    os.kill(primary.pid, signal.SIGHUP)
    wait_for_line(primary, "its login is gone")


def test_a_login_is_sent_only_to_a_peer_that_asks_for_it(start_server, server, client, login_file):
    replica = start_server("-Y", login_file("logins", "alice:two words\n"),
                           *replica_of(server.port))
    wait_for_line(replica, IN_SYNC)
    assert client.stats()["cmd_set"] == 0


def test_a_server_without_flags_tells_no_password_to_whoever_takes_its_role(start_guarded,
                                                                            login_file):
    primary = start_guarded(login_file("logins", "admin:secret\nalice:two words\n"))
    replica = start_guarded(login_file("own", "alice:two words\n"), *replica_of(primary.port))
    wait_for_line(replica, IN_SYNC)
    cli_for(replica)("promote")
    wait_for_line(primary, "give --replication-login")
    assert b'"auth_errors": 0,' in cli_for(replica)("stats", "--json")


def test_a_node_without_a_login_is_told_which_flag_gives_one(start_server, login_file):
    primary = start_server("-Y", login_file("logins", "alice:two words\n"))
    wait_for_line(start_server(*replica_of(primary.port)), "give --replication-login")


@pytest.mark.parametrize("flag", ["-X", "-F"])
def test_a_server_that_hides_or_guards_its_items_takes_replicas_only_if_told(start_server, flag):
    guarded = start_server(flag)
    wait_for_line(start_server(*replica_of(guarded.port)), "unless --replication is given")
    assert status(guarded.connect())["mode"] == "off"
    willing = start_server(flag, "--replication", "async")
    wait_for_line(start_server(*replica_of(willing.port)), IN_SYNC)


def tls_flags(certificates, name, *words):
    return ["-Z", "-o", ",".join([f"ssl_chain_cert={certificates}/{name}.pem",
                                  f"ssl_key={certificates}/{name}.key", *words])]


def test_the_stream_uses_tls_with_both_certificates_checked(start_server, certificates):
    authority = f"ssl_ca_cert={certificates}/authority.pem"
    primary = start_server(*tls_flags(certificates, "server", authority, "ssl_verify_mode=2"))
    options = ["--tls-ca", certificates / "authority.pem", "--tls-cert",
               certificates / "client.pem", "--tls-key", certificates / "client.key"]
    value = bytes(range(256)) * 3000
    cli_for(primary, *options)("set", "k", stdin=value)
    replica = start_server(*tls_flags(certificates, "renewed", authority),
                           *replica_of(primary.port))
    wait_for_line(replica, IN_SYNC)
    assert cli_for(replica, *options)("get", "k") == value

    for flags, text in ((tls_flags(certificates, "stranger", authority), "cannot follow"),
                        (tls_flags(certificates, "stranger"), "certificate verify failed"),
                        ([], "cannot follow")):
        refused = start_server(*flags, *replica_of(primary.port))
        wait_for_line(refused, text)
        assert IN_SYNC not in refused.log()


def test_nodes_that_share_a_certificate_trust_it_without_an_authority(start_server, certificates):
    flags = tls_flags(certificates, "server")
    wait_for_line(start_server(*flags, *replica_of(start_server(*flags).port)), IN_SYNC)
