"""The binary protocol, beyond what the differential test and memccapable cover."""

import struct

import pytest

from support.binary import BinaryClient, Op, Status, packet, set_packet


@pytest.fixture
def binary(server):
    return server.connect(kind=BinaryClient)


def test_all_dialects_see_the_same_items(binary, client, rng):
    value = rng.randbytes(1 << 20)
    cas = binary.call(set_packet(b"k", value, flags=7)).cas
    assert client.gets(b"k") == (value, 7, cas)
    assert client.command(b"md k I E5") == b"HD"
    reply = binary.call(packet(Op.GET, b"k"))
    assert (reply.cas, reply.extras, reply.value) == (5, struct.pack(">I", 7), value)


def test_a_long_run_of_quiet_requests_keeps_its_order(binary):
    keys = [b"key %d\r\n" % number for number in range(20_000)]
    assert binary.ask(b"".join(set_packet(key, key, Op.SETQ) for key in keys[::2])) == []
    replies = binary.ask(b"".join(packet(Op.GETKQ, key, opaque=n) for n, key in enumerate(keys)))
    assert [(reply.opaque, reply.key, reply.value) for reply in replies] == [
        (number, key, key) for number, key in enumerate(keys) if number % 2 == 0]


@pytest.mark.parametrize("group", ["", "settings", "slabs", "pool"])
def test_stat_has_the_lines_of_stats(binary, client, group):
    *lines, end = binary.ask(packet(Op.STAT, group.encode()))
    assert [line.key.decode() for line in lines] == list(client.stats(group))
    assert (end.status, end.key, end.value) == (Status.OK, b"", b"")


def test_stat_detail(binary):
    binary.ask(packet(Op.STAT, b"detail on") + packet(Op.GET, b"a:b"))
    dump, _ = binary.ask(packet(Op.STAT, b"detail dump"))
    assert (dump.key, dump.value) == (b"detailed", b"PREFIX a get 1 hit 0 set 0 del 0\r\nEND\r\n")


def test_version(binary):
    assert binary.call(packet(Op.VERSION)).value == b"1.6.45"


def test_a_body_over_a_gibibyte_ends_the_connection(binary):
    request = set_packet(b"k", b"")
    assert binary.call(request[:8] + struct.pack(">I", 2**31) +
                       request[12:]).status == Status.INVALID
    assert binary.read_until_closed() == b""


def test_refusals_have_a_status(start_server):
    binary = start_server("-F", "-X", "-M", "-m", 4).connect(kind=BinaryClient)
    assert binary.call(packet(Op.FLUSHQ)).status == Status.AUTH_FAILURE
    assert binary.call(packet(Op.STAT, b"detail on")).status == Status.AUTH_FAILURE
    replies = binary.ask(b"".join(
        set_packet(b"%d" % n, bytes(500_000), Op.SETQ) for n in range(10)))
    assert {reply.status for reply in replies} == {Status.OUT_OF_MEMORY}


@pytest.mark.parametrize("flags, speaks",
                         [(["-B", "auto"], {"text", "binary"}), (["-B", "ascii"], {"text"}),
                          (["-B", "binary"], {"binary"}),
                          (["-B", "ascii", "-l", "proto[binary]:127.0.0.1"], {"binary"})])
def test_a_listener_speaks_what_it_is_told_to(start_server, flags, speaks):
    server = start_server(*flags)
    for dialect, request in ("text", b"version\r\n"), ("binary", packet(Op.VERSION)):
        client = server.connect()
        client.send(request)
        assert client.finish().rstrip().endswith(b"1.6.45") == (dialect in speaks)
