"""SIGHUP, and the rights of the nodes that replicate."""

import contextlib
import socket

import pytest

from rights.users import DENIED, PASSWORD, log_in, reload, try_login
from support.replication import READ_ONLY, replica_of, wait_for_line

IN_SYNC = "in sync with the primary"


def test_only_a_login_whose_rights_have_changed_loses_its_connections(start_with, files):
    server = start_with("ann write a:\nbob admin\ncarol read c: d:\n")
    busy, idle, watcher, same = (log_in(server, user) for user in ("ann", "ann", "bob", "carol"))
    assert watcher.command(b"watch mutations") == b"OK"
    files.write("carol read d:\ncarol read c:x c:\nann read a:\nbob write *\ndave admin\n")
    assert "again" in reload(server)
    with contextlib.suppress(ConnectionError):
        busy.send(b"set a:late 0 0 1\r\nv\r\n")
        assert busy.read_until_closed() == b""
    assert idle.read_until_closed() == watcher.read_until_closed() == b""
    assert same.command(b"mg c:") == b"EN"
    assert log_in(server, "ann").pipeline([b"mg a:late\r\n", b"md a:\r\n"]) == [b"EN", DENIED]
    assert log_in(server, "bob").command(b"watch") == DENIED
    assert log_in(server, "dave").command(b"flush_all") == b"OK"


def test_a_listing_ends_when_its_rights_change(start_with, files):
    server = start_with("root admin\nann read *\n")
    log_in(server, "root").set_many({b"%0200d" % number: b"" for number in range(1000)})
    ann, listings = log_in(server, "ann"), 200
    # The listings take 50 MB, which no socket buffers.
    ann.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
    ann.send(b"lru_crawler metadump all\r\n" * listings)
    assert ann.read_line() == b"OK"
    files.write("root admin\nann read a:\n")
    assert "again" in reload(server)
    assert 0 < ann.read_until_closed().count(b"key=") < 1000 * listings / 2


def test_a_fault_in_either_file_keeps_the_old_logins_and_the_old_rights(start_with, files):
    server = start_with("ann read a:\n")
    ann = log_in(server, "ann")
    for rights, users, cause in [
            ("ann admin\nbob write b:*\n", ["ann", "bob"], f"{files.rights}, line 2"),
            ("ann admin\n", ["ann", "bob"], "no line for the login 'bob'"),
            ("ann admin\nbob admin\n", ["ann", "bob", "b b"], f"{files.logins}, line 3")]:
        files.write(rights, users)
        verdict = reload(server)
        assert cause in verdict and "the old logins and rights stay" in verdict
        for client in ann, log_in(server, "ann"):
            assert client.pipeline([b"mg a:\r\n", b"md a:\r\n"]) == [b"EN", DENIED]
        assert not try_login(server.connect(), "bob")


def test_a_forgotten_line_neither_keeps_a_removed_login_nor_refuses_the_start(start_with, files):
    rights = "root admin\nann write a:\n"
    server = start_with(rights)
    files.write(rights, users=["root"])
    assert "again" in reload(server)
    for _ in range(2):
        assert f"{files.rights}, line 2: 'ann' is not a login" in server.log()
        assert not try_login(server.connect(), "ann")
        server.crash_and_restart()


def test_a_node_gives_its_first_admin_and_a_replica_keeps_to_the_rights(start_with, start_server,
                                                                        files):
    primary = start_with("ann write a:\nnode admin\n", "--replication", "async")
    log_in(primary, "node").set_many({b"a:": b"1", b"b:": b"2"})
    replica = start_server(*files.flags, *replica_of(primary.port))
    wait_for_line(replica, IN_SYNC)
    assert log_in(replica, "ann").pipeline(
        [b"mg a:\r\n", b"mg b:\r\n", b"md a:\r\n", b"md b:\r\n", b"promote force\r\n"]) == [
            b"HD", DENIED, READ_ONLY, DENIED, DENIED]

    files.write("ann admin\nnode write *\n")
    assert "again" in reload(primary)
    wait_for_line(primary, "its login is gone")


@pytest.mark.parametrize("dialect", ["text", "binary"])
def test_a_replica_whose_login_is_no_admin_is_told_so(start_with, start_server, folder, dialect):
    primary = start_with("node write *\n")
    (folder / "own").write_text(f"node:{PASSWORD}\n")
    replica = start_server("-B", "ascii" if dialect == "text" else "binary",
                           *replica_of(primary.port), "--replication-login", folder / "own")
    wait_for_line(replica, "the login is not an admin there")
    assert log_in(primary, "node").stats("replication")["peers"] == 0


def test_a_node_without_an_admin_to_give_does_not_start(refusal, files):
    files.write("ann write *\n")
    assert "makes no login an admin" in refusal(*files.flags, "--replication", "async")
