"""The file of --rights, and the logins that it applies to."""

import os
import socket

import pytest

from rights.users import DENIED, PASSWORD, log_in, log_in_by_sasl, reload
from support.binary import Op, Status, packet


@pytest.mark.parametrize("line, cause", [
    (b"ann", "admin, write or read must follow"),
    (b"ann Write a:", "not 'Write'"),
    (b"write ann a:", "not 'ann'"),
    (b"ann read", "read needs a prefix, or * for every key"),
    (b"ann admin a:", "nothing may follow admin"),
    (b"ann admin # the boss", "nothing may follow admin"),
    (b"ann read a:*", "needs no *; if the keys have this byte, write %2A"),
    (b"ann read a: # her keys", "a comment needs a line of its own"),
    (b"ann read a:, b:", "only blanks separate"),
    (b'ann read "a:"', "no quotes"),
    (b"ann read a:\xc2\xa0b:", "write %C2"),
    (b"ann read a\x1b", "'a\\x1b'"),
    (b"ann read 100%", "as in %25"),
    (b"ann read " + b"a" * 251, "at most 250 bytes"),
    (b"anne read a:", "'anne' is not a login, and the login 'ann' has no line"),
    (b"ann:sesame read a:", "has no password"),
], ids=lambda value: value[:24].decode("ascii", "ignore") if isinstance(value, bytes) else "")
def test_a_bad_line_refuses_the_start(refusal, files, line, cause):
    files.write(b"# the staff\nroot admin\n" + line + b"\n", users=["root", "ann"])
    error = refusal(*files.flags)
    assert f"{files.rights}, line 3: " in error and cause in error and PASSWORD not in error


def test_no_login_goes_without_rights(refusal, new_server, files):
    assert "add -Y FILE or -S" in refusal("--rights", files.rights)
    for text in "", "# ann admin\n":
        files.write(text, users=["ann"])
        assert f"{files.rights} has no line for the login 'ann'" in refusal(*files.flags)
    files.rights.unlink()
    assert f"cannot read {files.rights}" in refusal(*files.flags)
    assert new_server(*files.flags).run_to_exit()[0] == os.EX_USAGE


def test_the_file_may_be_saved_in_any_usual_way_and_named_in_a_config(start_server, files, folder):
    files.write(b"\xef\xbb\xbf# staff\r\n\r\n  ann\twrite  a%20%2a:\t%c3%A9 \r\nann read b:",
                users=["ann"])
    (folder / "conf").write_text(f"-Y {files.logins}\n--rights {files.rights}\n")
    ann = log_in(start_server("--config", folder / "conf"), "ann")
    assert ann.pipeline([b"md YSAqOg== b\r\n", "md é\r\n".encode(), b"mg b:\r\n", b"md b:\r\n",
                         b"mg a\r\n"]) == [b"NF", b"NF", b"EN", DENIED, DENIED]
    assert ann.stats("settings")["rights_enabled"] == "yes"


def test_without_the_file_a_password_that_looks_like_rights_is_a_password(start_server, files):
    files.logins.write_text("ann:x read a:\nbob:x:read:b:\n")
    server = start_server("-Y", files.logins)
    for token in b"ann x read a:", b"bob x:read:b:":
        client = server.connect()
        assert client.store(b"set", b"login", token) == b"STORED"
        assert client.command(b"flush_all") == b"OK"
    assert client.stats("settings")["rights_enabled"] == "no"


def statuses(client):
    return [client.call(packet(Op.GET, key)).status for key in (b"a:", b"b:")]


def test_a_sasl_user_has_the_rights_of_its_name_among_the_logins(start_server, files):
    host = socket.gethostname()
    files.write(f"ann read a:\nbob@{host} read b:\n")
    server = start_server("-S", "--rights", files.rights,
                          environment={"MEMCACHED_SASL_PWDB": str(files.logins)})
    for suffix in "", f"@{host}":
        assert statuses(log_in_by_sasl(server, "ann" + suffix)) == [Status.NOT_FOUND,
                                                                    Status.AUTH_FAILURE]
        assert statuses(log_in_by_sasl(server, "bob" + suffix)) == [Status.AUTH_FAILURE,
                                                                    Status.NOT_FOUND]


def test_the_user_of_the_environment_has_rights_too(start_server, files):
    files.write("ann read a:\n")
    server = start_server("-S", "--rights", files.rights,
                          environment={"MEMCACHED_USERNAME": "ann", "MEMCACHED_PASSWORD": PASSWORD})
    assert statuses(log_in_by_sasl(server, "ann")) == [Status.NOT_FOUND, Status.AUTH_FAILURE]
    files.write("ann read b:\n")
    assert "again" in reload(server)
    assert statuses(log_in_by_sasl(server, "ann")) == [Status.AUTH_FAILURE, Status.NOT_FOUND]
