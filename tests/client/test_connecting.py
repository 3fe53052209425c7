"""Sockets, TLS, logins, and the one line that says why they have failed."""

import json
import signal
import socket
import subprocess

import pytest

from support.cli import BAD_DUMP, CLI, USAGE, Cli
from support.server import HOST

PASSWORD = "sés:a me"


def exercise(cli, rng, lists_keys=True):
    value = rng.randbytes(500_000)
    cli("set", "k", stdin=value)
    assert cli("get", "k") == value
    if not lists_keys:
        return
    cli("set", "small", "v")
    dump = cli("dump", "-q")
    cli("flush", "--all")
    cli("restore", "-q", stdin=dump)
    assert (cli("get", "k"), cli("get", "small")) == (value, b"v")
    results = json.loads(cli("bench", "--load", "--keys", 100, "--value-bytes", 20_000, "--json",
                             "--operations", 500, "--connections", 2, "--pipeline", 8))
    assert results["hits"] > 0 and results["misses"] == 0


def test_a_unix_socket(start_any, kind, folder, rng):
    start_any(kind, unix_socket=folder / "socket")
    exercise(Cli("--server", folder / "socket"), rng)
    assert Cli(STILLCACHE_SERVER=f"unix:{folder}/socket")("ttl", "k") == b"-1\n"


@pytest.fixture
def tls_flags(certificates):
    return ["-Z", "-o", f"ssl_chain_cert={certificates}/server.pem,"
            f"ssl_key={certificates}/server.key,ssl_ca_cert={certificates}/authority.pem"]


def test_tls(start_any, kind, tls_flags, certificates, rng):
    peer = start_any(kind, *tls_flags)
    trusting = Cli("-s", peer.address, "--tls-ca", certificates / "authority.pem")
    exercise(trusting, rng)
    assert "--tls" in peer.cli.fails("stats")
    assert "not trusted" in peer.cli.fails("--tls", "stats")
    assert "not trusted" in peer.cli.fails("--tls-ca", certificates / "stranger.pem", "stats")
    assert "mismatch" in trusting.fails("--tls-name", "other", "stats")
    assert "mismatch" in trusting.fails("--tls-name", "127.0.0.2", "stats")
    assert trusting("--tls-name", "server", "ttl", "k") == b"-1\n"
    assert peer.cli("--tls-insecure", "ttl", "k") == b"-1\n"


def test_a_clients_certificate(start_any, kind, tls_flags, certificates):
    peer = start_any(kind, *tls_flags, "-o", "ssl_verify_mode=2")
    cli = Cli("-s", peer.address, "--tls-ca", certificates / "authority.pem")
    assert "--tls-cert" in cli.fails("get", "k")
    assert cli.misses("--tls-cert", certificates / "client.pem", "--tls-key",
                      certificates / "client.key", "get", "k")


def test_tls_to_a_server_without_it(peer):
    assert "TLS" in peer.cli.fails("--tls", "--timeout", 0.3, "stats")


@pytest.fixture
def logins(folder):
    (folder / "logins").write_text(f"alice:{PASSWORD}\n")
    return folder / "logins"


def check_login(peer, rng, password=PASSWORD, **options):
    exercise(Cli("-s", peer.address, "-u", "alice", STILLCACHE_PASSWORD=password), rng, **options)
    assert "asks for a login" in peer.cli.fails("get", "k")
    line = Cli("-s", peer.address, "-u", "alice", STILLCACHE_PASSWORD="guess").fails("get", "k")
    assert "wrong password" in line and "guess" not in line


def test_a_text_login(start_any, kind, logins, rng):
    # memcached ends a password at its first blank.
    password = PASSWORD.replace(" ", "") if kind == "memcached" else PASSWORD
    logins.write_text(f"alice:{password}\n")
    check_login(start_any(kind, "-Y", logins), rng, password)


def test_a_sasl_login(start_any, kind, logins, folder, rng):
    environment = {"MEMCACHED_SASL_PWDB": str(logins), "SASL_CONF_PATH": str(folder)}
    if kind == "memcached":
        subprocess.run(["/usr/sbin/saslpasswd2", "-p", "-a", "memcached", "-f", folder / "sasldb",
                        "alice"], input=PASSWORD.encode(), check=True)
        (folder / "memcached.conf").write_text(f"mech_list: plain\nsasldb_path: {folder}/sasldb\n")
    check_login(start_any(kind, "-S", environment=environment), rng, lists_keys=False)


def test_a_server_that_wants_no_login_never_sees_the_password(peer):
    assert Cli("-s", peer.address, "-u", "alice", STILLCACHE_PASSWORD=PASSWORD)("keys") == b""
    assert peer.connect().stats()["cmd_set"] == 0


def test_a_password_from_a_file_or_the_terminal(start_any, logins, folder, open_terminal):
    address = start_any("stillcached", "-Y", logins).address
    cli = Cli("-s", address, STILLCACHE_USER="alice")
    file = folder / "password"
    for saved in PASSWORD, f"{PASSWORD}\n", f"\ufeff{PASSWORD} \r\n\r\n":
        file.write_bytes(saved.encode())
        assert cli.misses("--password-file", file, "get", "k")
    for saved, cause in (b"\n", "empty"), (b"a\nb\n", "several"), ("a".encode("utf-16"), "UTF-16"):
        file.write_bytes(saved)
        assert cause in cli.fails("--password-file", file, "get", "k", status=USAGE)

    terminal = open_terminal(cli, "get", "k")
    question = f"Password of alice at {address}:"
    terminal.wait_for(question)
    terminal.type(PASSWORD + "\n")
    assert terminal.finish() == 2
    assert terminal.lines() == [question, "stillcache: not found"]

    terminal = open_terminal(cli, "get", "k")
    terminal.wait_for(question)
    terminal.type("\x03")
    assert terminal.finish() == -signal.SIGINT


def test_both_ends_of_a_pipe_ask_in_turn(start_any, logins, open_terminal):
    source, target = (start_any("stillcached", "-Y", logins).address for _ in range(2))
    pipe = f'"$0" -s {source} dump -q | "$0" -s {target} restore'
    terminal = open_terminal(Cli("-c", pipe, CLI, program="sh", STILLCACHE_USER="alice"))
    for count in 1, 2:
        terminal.wait_for(lambda lines: "".join(lines).count("Password") == count)
        assert terminal.takes_keys()
        terminal.type(PASSWORD + "\n")
    assert terminal.finish() == 0
    assert sorted(terminal.lines()[:2]) == sorted(f"Password of alice at {address}:"
                                                  for address in (source, target))


def test_a_password_is_neither_repeated_nor_asked_for_in_vain(folder):
    for word in "--password=hunter2", "-phunter2":
        assert "hunter2" not in Cli("-s", folder / "none").fails(word, "get", "k", status=USAGE)
    assert "cut short" in Cli(STILLCACHE_USER="alice").fails("restore", "--check", status=BAD_DUMP)


def test_a_refused_connection(spare_port, folder):
    address = f"{HOST}:{spare_port()}"
    for words in ["get", "k"], ["top"], ["dump"], ["restore"]:
        line = Cli("-s", address).fails(*words)
        assert f"cannot connect to {address}: Connection refused" in line
    assert "No such file" in Cli("-s", folder / "socket").fails("get", "k")


def test_a_timeout():
    with socket.create_server((HOST, 0)) as silent:
        cli = Cli("-s", f"{HOST}:{silent.getsockname()[1]}", "--timeout", 0.1)
        assert "did not answer within 0.1 s" in cli.fails("get", "k")


def test_a_server_at_its_limit(start_any):
    peer = start_any("stillcached", "-c", 1)
    peer.connect().set(b"k", b"v")
    assert "Too many open connections" in peer.cli.fails("get", "k")


@pytest.mark.parametrize("reply, cause", [
    (b"VALUE k 0 5\r\nab", "closed the connection"), (b"VALUE k 0 1\r\nabc\r\n", "another length"),
    (b"VALUE k 0 99999999999\r\n", "answered"), (b"VALUE k 0 1\r\na\r\nEDN\r\n", "answered"),
    (b"\x1b]0;title\x07\r\n", r"\x1b]0;title\x07"), (b"x" * 100_000, "answered"),
], ids=["cut", "long", "huge", "no_end", "controls", "endless"])
def test_a_broken_reply_yields_no_value(scripted_server, reply, cause):
    assert cause in Cli("-s", scripted_server(reply)).fails("get", "k")
