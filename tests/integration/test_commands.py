"""What each text command does, and what it answers."""

import pytest

from support.client import Hit, storage_request

MAX_UINT64 = 2**64 - 1
NOT_A_NUMBER = b"CLIENT_ERROR cannot increment or decrement non-numeric value"


@pytest.mark.parametrize("value", [b"", b"plain", b"\r\nEND\r\n", bytes(range(256))],
                         ids=["empty", "plain", "like_a_reply", "every_byte"])
def test_get_returns_what_was_set(client, value):
    client.set(b"k", value, flags=5)
    assert client.ask(b"get k\r\n") == b"VALUE k 5 %d\r\n%b\r\nEND\r\n" % (len(value), value)


@pytest.mark.parametrize("flags", [0, 1, 2**16, 2**32 - 1])
def test_flags_have_32_bits(client, flags):
    client.set(b"k", b"v", flags=flags)
    assert client.gets(b"k").flags == flags


def test_hits_come_in_request_order_with_duplicates(client):
    client.set_many({b"a": b"1", b"b": b"2"})
    assert client.ask(b"get b none a b\r\n") == (
        b"VALUE b 0 1\r\n2\r\nVALUE a 0 1\r\n1\r\nVALUE b 0 1\r\n2\r\nEND\r\n")


def test_add_stores_only_a_missing_key(client):
    assert client.store(b"add", b"k", b"first") == b"STORED"
    assert client.store(b"add", b"k", b"second") == b"NOT_STORED"
    assert client.get(b"k") == b"first"


@pytest.mark.parametrize("command, value, flags", [
    (b"replace", b"new", 2), (b"append", b"oldnew", 1), (b"prepend", b"newold", 1)])
def test_stores_that_need_the_key(client, command, value, flags):
    assert client.store(command, b"k", b"new") == b"NOT_STORED"
    assert client.get(b"k") is None
    client.set(b"k", b"old", flags=1)
    assert client.store(command, b"k", b"new", flags=2) == b"STORED"
    assert client.gets(b"k")[:2] == (value, flags)


def test_cas_stores_only_with_the_current_id(client):
    assert client.store(b"cas", b"k", b"new", cas=1) == b"NOT_FOUND"
    client.set(b"k", b"old")
    old = client.gets(b"k")
    for wrong_id in (0, old.cas + 1):
        assert client.store(b"cas", b"k", b"new", cas=wrong_id) == b"EXISTS"
    assert client.gets(b"k") == old
    assert client.store(b"cas", b"k", b"new", flags=3, cas=old.cas) == b"STORED"
    assert client.store(b"cas", b"k", b"newer", cas=old.cas) == b"EXISTS"
    assert client.gets(b"k")[:2] == (b"new", 3)


def test_each_change_gives_a_new_cas_id(client):
    changes = [storage_request(command, b"k", b"1")
               for command in (b"set", b"set", b"replace", b"append", b"prepend")]
    changes += [b"incr k 0\r\n", b"decr k 1\r\n",
                b"delete k\r\n" + storage_request(b"add", b"k", b"1"),
                b"flush_all\r\n" + storage_request(b"add", b"k", b"1")]
    ids = set()
    for change in changes:
        client.ask(change)
        ids.add(client.gets(b"k").cas)
    assert len(ids - {0}) == len(changes)


def test_touch_gat_and_gats_keep_value_flags_and_cas_id(client):
    client.set(b"k", b"v", flags=9)
    cas = client.gets(b"k").cas
    assert client.command(b"touch k 1000") == b"TOUCHED"
    assert client.ask(b"gat 2000 none k\r\n") == b"VALUE k 9 1\r\nv\r\nEND\r\n"
    assert client.ask(b"gats 0 k none\r\n") == b"VALUE k 9 1 %d\r\nv\r\nEND\r\n" % cas
    assert client.gets(b"k") == Hit(b"v", 9, cas)
    assert client.store(b"cas", b"k", b"new", cas=cas) == b"STORED"


def test_delete_removes_only_its_key(client):
    client.set_many({b"k": b"1", b"kk": b"2"})
    assert client.ask(b"delete k\r\ndelete k\r\n") == b"DELETED\r\nNOT_FOUND\r\n"
    assert client.get_many([b"k", b"kk"]) == {b"kk": b"2"}


@pytest.mark.parametrize("stored, line, result", [
    (b"9", b"incr k 1", 10),
    (b"10", b"decr k 1", 9),
    (b"5", b"decr k 6", 0),
    (b"0", b"incr k %d" % MAX_UINT64, MAX_UINT64),
    (b"%d" % MAX_UINT64, b"incr k 2", 1),
    (b"007", b"incr k 1", 8),
    (b"  7 and more", b"incr k 1", 8),
])
def test_arithmetic_is_unsigned_and_has_64_bits(client, stored, line, result):
    client.set(b"k", stored, flags=4)
    assert client.command(line) == b"%d" % result
    assert client.gets(b"k")[:2] == (b"%d" % result, 4)


@pytest.mark.parametrize("stored", [b"", b"word", b"-1", b"12x", b"%d" % (MAX_UINT64 + 1)])
def test_arithmetic_leaves_other_values_alone(client, stored):
    client.set(b"k", stored)
    assert client.pipeline([b"incr k 1\r\n", b"decr k 1\r\n"]) == [NOT_A_NUMBER] * 2
    assert client.get(b"k") == stored


def test_flush_all_removes_earlier_items_only(client):
    client.set(b"before", b"1")
    assert client.command(b"flush_all") == b"OK"
    client.set(b"after", b"2")
    assert client.command(b"incr before 1") == b"NOT_FOUND"
    assert client.get_many([b"before", b"after"]) == {b"after": b"2"}


def test_noreply_silences_success_and_failure(client):
    client.set(b"k", b"old")
    cas = client.gets(b"k").cas
    assert client.ask(b"cas k 0 0 3 %d noreply\r\nnew\r\n" % cas * 2) == b""
    assert client.get(b"k") == b"new"
    assert client.ask(b"verbosity 0 noreply\r\nflush_all noreply\r\n") == b""
    assert client.get(b"k") is None


def test_verbosity_turns_on_the_logging_of_connections(server, client):
    assert client.command(b"verbosity 2") == b"OK"
    assert "connection" not in server.log()
    assert server.connect().command(b"version") == b"VERSION 1.6.45"
    assert "type=conn_new" in server.log()


def test_quit_answers_earlier_commands_and_runs_no_later_one(server, client):
    client.send(b"set k 0 0 1\r\n1\r\nquit\r\ndelete k\r\n")
    assert client.read_until_closed() == b"STORED\r\n"
    assert server.connect().get(b"k") == b"1"
