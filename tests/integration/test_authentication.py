"""-Y and -S."""

import contextlib
import os
import signal
import socket

import pytest

from support.binary import BinaryClient, Op, Status, login_packet, packet, set_packet
from support.client import Client, connect_unix, storage_request
from support.waiting import wait_until

UNAUTHENTICATED = b"CLIENT_ERROR unauthenticated"
FAILURE = b"CLIENT_ERROR authentication failure"


@pytest.fixture
def logins(folder):
    path = folder / "logins"
    path.write_bytes(b"alice:sesame\nbob:two words:and a colon\n")
    return path


def log_in(client, token):
    return client.store(b"set", b"any", token)


def test_no_text_command_works_before_a_login(start_server, logins):
    server = start_server("-Y", logins, "-A")
    owner, stranger = server.connect(), server.connect()
    assert log_in(owner, b"alice sesame") == b"STORED"
    owner.set(b"k", b"1")
    for request in [
            b"get k k", b"gat 1 k", b"mg k v", b"md k q", b"ma k", b"me k", b"mn",
            b"delete k noreply", b"incr k 1", b"touch k -1", b"ms k 1\r\n2", b"add n 0 0 1\r\n2",
            b"flush_all", b"flush_prefix k", b"stats", b"stats cachedump 1 0",
            b"lru_crawler metadump all", b"watch", b"version", b"verbosity 2", b"cache_memlimit 8",
            b"shutdown", b"what"
    ]:
        assert stranger.command(request) == UNAUTHENTICATED, request
    assert stranger.finish() == b""
    assert owner.get_many([b"k", b"n", b"any"]) == {b"k": b"1"}


def test_only_a_whole_and_matching_login_is_taken(start_server, logins):
    client = start_server("-Y", logins).connect()
    wrong = [
        b"", b"alice", b"alice ", b"alice sesam", b"alice sesame ", b"alic esesame",
        b"Alice sesame", b"bob sesame", b"alice:sesame", b"alice sesame\0"
    ]
    for token in wrong:
        assert log_in(client, token) == FAILURE, token
    assert client.command(b"get k") == UNAUTHENTICATED
    # What follows a login in the same packet is let in.
    assert client.ask(storage_request(b"set", b"k", b"bob two words:and a colon") +
                      b"mg k\r\n") == (b"STORED\r\nEN\r\n")
    stats = client.stats()
    assert (stats["auth_cmds"], stats["auth_errors"]) == (len(wrong) + 1, len(wrong))


def test_no_packet_works_before_a_login(start_server, logins):
    server = start_server("-S", "-Y", logins)
    client = server.connect(kind=BinaryClient)
    assert client.call(packet(Op.SASL_LIST)).value == b"PLAIN"
    for request in [
            packet(Op.GETQ, b"k"),
            set_packet(b"k", b"alice sesame", Op.SETQ),
            packet(Op.FLUSH),
            packet(Op.STAT),
            packet(Op.VERSION),
            packet(Op.NOOP),
            login_packet(b"alice", b"no"),
            login_packet(b"alice", b"sesame", b"CRAM-MD5"),
            packet(Op.SASL_STEP, b"PLAIN")
    ]:
        assert client.call(request).status == Status.AUTH_FAILURE, request
    assert client.call(login_packet(b"alice", b"sesame")).value == b"Authenticated"
    assert client.call(packet(Op.GET, b"k")).status == Status.NOT_FOUND
    assert log_in(server.connect(), b"alice sesame") == b"STORED"


def test_the_other_dialect_is_no_way_round(start_server, logins):
    client = start_server("-Y", logins).connect()
    client.send(packet(Op.VERSION) + b"\r\n")
    assert client.finish() == UNAUTHENTICATED + b"\r\n"
    client = start_server("-S", environment={"MEMCACHED_SASL_PWDB": str(logins)}).connect()
    client.send(b"version\r\n")
    assert client.finish() == b""


def test_a_unix_socket_is_no_way_round(start_server, logins, folder):
    start_server("-Y", logins, "-s", folder / "socket")
    with connect_unix(folder / "socket") as connection:
        assert Client(connection).command(b"stats") == UNAUTHENTICATED


def test_sasl_takes_its_users_from_where_memcached_and_its_images_do(start_server, logins, refusal):
    logins.write_text(f"alice@{socket.gethostname()}:sesame")
    for environment in ({"MEMCACHED_SASL_PWDB": str(logins)},
                        {"MEMCACHED_USERNAME": "alice", "MEMCACHED_PASSWORD": "sesame"}):
        client = start_server("-S", environment=environment).connect(kind=BinaryClient)
        assert client.call(login_packet(b"alice@elsewhere",
                                        b"sesame")).status == Status.AUTH_FAILURE
        assert client.call(login_packet(b"alice", b"sesame")).status == Status.OK
    assert "-S has no users" in refusal("-S")


@pytest.mark.parametrize("opening", [b"set k 0 0 1000000\r\n", b"get " + b"k " * 17_000])
def test_a_stranger_may_not_fill_a_buffer(start_server, logins, opening):
    client = start_server("-Y", logins).connect()
    client.send(opening)
    assert client.read_line() == UNAUTHENTICATED


@pytest.mark.parametrize("text", [
    b"bob:x\r\nalice:sesame\r\n", b"\xef\xbb\xbfalice:sesame\n", b"\n \r\n\nalice:sesame\n\n",
    b"bob:x\nalice:sesame", b"# the staff\nalice:sesame\n",
], ids=["crlf", "byte_order_mark", "blank_lines", "no_last_newline", "comment"])
def test_the_file_may_be_saved_in_any_usual_way(start_server, logins, text):
    logins.write_bytes(text)
    assert log_in(start_server("-Y", logins).connect(), b"alice sesame") == b"STORED"


@pytest.mark.parametrize("text, cause", [
    (b"", "no USER:PASSWORD"), (b"a:b\nsesame\n", "line 2"), (b"alice:\n", "line 1"),
    (b"alice:sesame \n", "blank"), ("alice:sesame".encode("utf-16"), "UTF-16"),
    ("zo\u00eb:sesame".encode("cp1252"), "not UTF-8")])
def test_a_bad_file_is_refused_and_not_quoted(refusal, logins, text, cause):
    logins.write_bytes(text)
    line = refusal("-Y", logins)
    assert str(logins) in line and cause in line and "sesame" not in line


def test_no_secret_is_logged_or_watched(start_server, logins):
    server = start_server("-Y", logins, "-S", "-vvv")
    watcher, client = server.connect(), server.connect()
    log_in(watcher, b"alice sesame")
    assert watcher.command(b"watch mutations fetchers rawcmds") == b"OK"
    assert client.command(b"get sesame") == UNAUTHENTICATED
    assert log_in(client, b"sesame alice") == FAILURE
    assert log_in(client, b"alice sesame") == b"STORED"
    server.connect(kind=BinaryClient).call(login_packet(b"alice", b"sesame"))
    client.get(b"last")
    assert b" key=last " in watcher.read_line(b"\n")
    assert "wrong login" in server.log() and "sesame" not in server.log()


def test_a_hangup_reads_the_file_again_unless_it_is_bad(start_server, logins):
    server = start_server("-Y", logins)
    for text, note in (b"carol:new\n", "read the logins again"), (b"broken", "the old logins stay"):
        logins.write_bytes(text)
        os.kill(server.pid, signal.SIGHUP)
        wait_until(lambda: note in server.log(), "the signal is heard")
        assert log_in(server.connect(), b"alice sesame") == FAILURE
        assert log_in(server.connect(), b"carol new") == b"STORED"


def test_a_login_that_is_removed_or_changed_loses_its_connections(start_server, logins):
    logins.write_text("alice:sesame\nbob:old\ncarol:stays\n")
    server = start_server("-S", "-Y", logins)
    idle, busy, watcher, other = (server.connect() for _ in range(4))
    for client, token in (idle, b"alice sesame"), (busy, b"bob old"), (watcher, b"bob old"), (
            other, b"carol stays"):
        assert log_in(client, token) == b"STORED"
    assert watcher.command(b"watch") == b"OK"
    sasl = server.connect(kind=BinaryClient)
    assert sasl.call(login_packet(b"alice", b"sesame")).status == Status.OK

    logins.write_text("carol:stays\nbob:new\n")
    os.kill(server.pid, signal.SIGHUP)
    wait_until(lambda: "read the logins again" in server.log(), "the signal is heard")
    with contextlib.suppress(ConnectionError):
        busy.send(b"set late 0 0 1\r\nv\r\n")
        assert busy.read_until_closed() == b""
    assert idle.read_until_closed() == watcher.read_until_closed() == sasl.socket.recv(1) == b""
    assert other.get(b"late") is None

    logins.write_text("# carol:stays\n")
    os.kill(server.pid, signal.SIGHUP)
    assert other.read_until_closed() == b""
    assert log_in(server.connect(), b"carol stays") == FAILURE
