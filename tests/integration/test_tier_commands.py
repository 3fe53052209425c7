"""Each command means the same on a value in the tier, and only a value's bytes cost a read."""

import socket
import struct
import time

import pytest

from integration.test_transports import Datagrams
from support.binary import BinaryClient, Op, Status, packet, set_packet
from support.cli import Cli
from support.client import storage_request
from support.server import HOST
from support.tier import (assert_all_there, assert_no_trouble, demote, items_in_tier, store_in_tier,
                          tier_flags, tier_of, value_of, values_of)
from support.waiting import wait_until

# A number, so that every command applies to it.
OLD = b"41".ljust(600)
HIT = b"VALUE KEY 7 600\r\n%b\r\nEND" % OLD
HIT_WITH_CAS = b"VALUE KEY 7 600 CAS\r\n%b\r\nEND" % OLD

# The request, its reply, the value afterwards, and the reads that it costs.
TEXT_CASES = [
    (b"get KEY", HIT, OLD, 1),
    (b"gets KEY", HIT_WITH_CAS, OLD, 1),
    (b"gat 1000 KEY", HIT, OLD, 1),
    (b"gats 1000 KEY", HIT_WITH_CAS, OLD, 1),
    (b"gat -1 KEY", HIT, None, 1),
    (b"get missing", b"END", OLD, 0),
    (b"set KEY 7 0 3\r\nnew", b"STORED", b"new", 0),
    (b"add KEY 7 0 3\r\nnew", b"NOT_STORED", OLD, 0),
    (b"replace KEY 7 0 3\r\nnew", b"STORED", b"new", 0),
    (b"cas KEY 7 0 3 CAS\r\nnew", b"STORED", b"new", 0),
    (b"cas KEY 7 0 3 1CAS\r\nnew", b"EXISTS", OLD, 0),
    (b"append KEY 0 0 3\r\nnew", b"STORED", OLD + b"new", 1),
    (b"prepend KEY 0 0 3\r\nnew", b"STORED", b"new" + OLD, 1),
    (b"incr KEY 2", b"43", b"43", 1),
    (b"decr KEY 2", b"39", b"39", 1),
    (b"touch KEY 1000", b"TOUCHED", OLD, 0),
    (b"touch KEY -1", b"TOUCHED", None, 0),
    (b"delete KEY", b"DELETED", None, 0),
    (b"mg KEY v f s c t k", b"VA 600 f7 s600 cCAS t-1 kKEY\r\n" + OLD, OLD, 1),
    (b"mg KEY f s c t h", b"HD f7 s600 cCAS t-1 h0", OLD, 0),
    (b"mg KEY T1000 c", b"HD cCAS", OLD, 0),
    (b"mg KEY T1000 v", b"VA 600\r\n" + OLD, OLD, 1),
    (b"mg KEY N30 s", b"HD s600", OLD, 0),
    (b"ms KEY 3 F7 CCAS\r\nnew", b"HD", b"new", 0),
    (b"ms KEY 3 ME\r\nnew", b"NS", OLD, 0),
    (b"ms KEY 3 MA s\r\nnew", b"HD s603", OLD + b"new", 1),
    (b"ms KEY 3 MP CCAS\r\nnew", b"HD", b"new" + OLD, 1),
    (b"ma KEY D9 v", b"VA 2\r\n50", b"50", 1),
    (b"md KEY CCAS", b"HD", None, 0),
    (b"md KEY I\r\nmg KEY s\r\nmg KEY s", b"HD\r\nHD s600 X W\r\nHD s600 Z X", OLD, 0),
    (b"md KEY x F7", b"HD", b"", 0),
]

FLAGS, TTL, BY_TWO = struct.pack(">I", 7), struct.pack(">I", 1000), struct.pack(">QQI", 2, 0, 0)
# The opcode, extras and value, and then the reply's status and value, and as above.
BINARY_CASES = [
    *((opcode, b"", b"", Status.OK, OLD, OLD, 1)
      for opcode in (Op.GET, Op.GETQ, Op.GETK, Op.GETKQ)),
    *((opcode, TTL, b"", Status.OK, OLD, OLD, 1) for opcode in (Op.GAT, Op.GATQ, Op.GATK)),
    (Op.TOUCH, TTL, b"", Status.OK, b"", OLD, 0),
    (Op.SET, FLAGS + TTL, b"new", Status.OK, b"", b"new", 0),
    (Op.REPLACE, FLAGS + TTL, b"new", Status.OK, b"", b"new", 0),
    (Op.ADD, FLAGS + TTL, b"new", Status.EXISTS, b"Data exists for key.", OLD, 0),
    (Op.APPEND, b"", b"new", Status.OK, b"", OLD + b"new", 1),
    (Op.PREPEND, b"", b"new", Status.OK, b"", b"new" + OLD, 1),
    (Op.INCR, BY_TWO, b"", Status.OK, struct.pack(">Q", 43), b"43", 1),
    (Op.DECR, BY_TWO, b"", Status.OK, struct.pack(">Q", 39), b"39", 1),
    (Op.DELETE, b"", b"", Status.OK, b"", None, 0),
]


@pytest.fixture
def start(start_server, tmpfs_pool, faults):
    def run(*flags, **options):
        server = start_server(*tier_flags(tmpfs_pool, **options), *flags,
                              environment=faults.environment)
        faults.record_calls(tier_of(tmpfs_pool))
        return server

    return run


def reads(faults):
    """Compaction's are on another thread."""
    return sum(call.thread != "tier-write" for call in faults.calls("read"))


def store_cases(client, count):
    """Returns the CAS id that each key had before it was demoted."""
    ids = {}
    for key in (b"case:%d" % number for number in range(count)):
        ids[key] = int(client.command(b"ms %b 600 F7 c\r\n%b" % (key, OLD)).removeprefix(b"HD c"))
    demote(client, count)
    return ids


def assert_holds(client, key, value, old_cas):
    hit = client.gets(key)
    if value is None:
        assert hit is None
    else:
        assert (hit.value, hit.flags) == (value, 7)
        # `md x` keeps the id.
        assert value in (OLD, b"") or hit.cas != old_cas


def test_text_and_meta_commands(start, faults, engine):
    client = start("--index", engine).connect()
    ids = store_cases(client, len(TEXT_CASES))
    for (key, cas), (request, reply, after, cost) in zip(ids.items(), TEXT_CASES):
        request, reply = (text.replace(b"KEY", key).replace(b"CAS", b"%d" % cas) + b"\r\n"
                          for text in (request, reply))
        before = reads(faults)
        assert (client.ask(request), reads(faults) - before) == (reply, cost), request
        assert_holds(client, key, after, cas)
    assert_no_trouble(client)


def test_binary_commands(start, faults):
    server = start()
    client, binary = server.connect(), server.connect(kind=BinaryClient)
    ids = store_cases(client, len(BINARY_CASES))
    for (key, cas), (opcode, extras, value, *expected, after, cost) in zip(ids.items(),
                                                                           BINARY_CASES):
        before = reads(faults)
        [reply] = binary.ask(packet(opcode, key, extras, value))
        assert [reply.status, reply.value, reads(faults) - before] == [*expected, cost], opcode
        if reply.value == OLD:
            assert (reply.cas, reply.extras) == (cas, FLAGS)
        assert_holds(client, key, after, cas)


def test_listings_cost_no_read_and_show_the_values_size(start, faults):
    client = start().connect()
    client.set(b"k", OLD, flags=7, ttl=3_000_000_000)
    requests = [b"stats cachedump 1 0\r\n", b"lru_crawler mgdump all\r\n"]
    before = [client.ask(request) for request in requests]
    demote(client, 1)
    # The index shrinks after the filler has gone, and until it rests a key may be listed twice.
    wait_until(lambda: [client.ask(request) for request in requests] == before,
               "the listings are as before")
    assert b"key=k exp=3000000000 " in client.ask(b"lru_crawler metadump all\r\n")
    assert client.command(b"me k").startswith(b"ME k exp=")
    assert reads(faults) == 0


def test_a_value_of_any_size_costs_one_read(start, faults):
    client = start(pool_mib=8).connect()
    sizes = [512, 513, 4000, 4095, 4096, 4097, 16 << 10, 100_000, (1 << 20) - 1000]
    values = {b"%d" % size: value_of(b"%d" % size, size) for size in sizes}
    values[b"k" * 250] = OLD
    store_in_tier(client, values)
    for key, value in values.items():
        assert_all_there(client, {key: value})
    assert reads(faults) == client.stats()["get_extstore"] == len(values)


def test_a_pipeline_sees_its_own_writes(start):
    """The gets may be looked at, and their reads begun, before the writes among them have run."""
    server = start()
    client = server.connect()
    keys = list(store_cases(client, 41))
    requests, replies = b"", b""
    for key in keys[:20]:
        get = b"get %b\r\n" % key
        requests += (get + storage_request(b"append", key, b"+") + get + b"delete %b\r\n" % key
                     + get)
        replies += (b"VALUE %b 7 600\r\n%b\r\nEND\r\nSTORED\r\nVALUE %b 7 601\r\n%b+\r\nEND\r\n"
                    b"DELETED\r\nEND\r\n" % (key, OLD, key, OLD))
    assert client.ask(requests) == replies
    packets = b"".join(packet(Op.GETQ, key) + set_packet(key, b"new", Op.SETQ)
                       + packet(Op.GETQ, key) for key in keys[20:40])
    answers = server.connect(kind=BinaryClient).ask(packets)
    assert [answer.value for answer in answers] == [OLD, b"new"] * 20
    assert client.ask(b"flush_all\r\nget %b\r\n" % keys[40]) == b"OK\r\nEND\r\n"


def test_clients_that_change_one_value_at_once_lose_no_change(start, faults, tmpfs_pool):
    server = start()
    client = server.connect()
    store_in_tier(client, {b"list": OLD, b"counter": OLD})
    others = [server.connect() for _ in range(8)]
    with faults.file_hangs(tier_of(tmpfs_pool), "reads"):
        for number, other in enumerate(others):
            other.send(storage_request(b"append", b"list", b"%d" % number) if number % 2
                       else b"incr counter 1\r\n")
        wait_until(lambda: reads(faults) > 0, "a read hangs")
    assert sorted(other.read_line() for other in others) == [
        b"42", b"43", b"44", b"45", *[b"STORED"] * 4]
    assert sorted(client.get(b"list").removeprefix(OLD)) == list(b"1357")


def test_flushes_and_expiry_apply(start, faults):
    client = start().connect()
    client.set(b"expires", OLD, ttl=1000)
    client.set_many({b"a:flushed": OLD, b"kept": OLD})
    demote(client, 3)
    faults.set_clock_offset(2000)
    wait_until(lambda: client.stats()["time"] > time.time() + 1500, "the clock has moved")
    assert client.command(b"flush_prefix a:") == b"OK"
    assert client.get_many([b"expires", b"a:flushed", b"kept"]) == {b"kept": OLD}
    assert client.command(b"flush_all") == b"OK"
    assert client.get(b"kept") is None and reads(faults) == 1


def test_udp(start):
    with socket.socket(type=socket.SOCK_DGRAM) as finder:
        finder.bind((HOST, 0))
        port = finder.getsockname()[1]
    large = value_of(b"large", 40_000)
    store_in_tier(start("-l", HOST, "-U", port).connect(), {b"large": large, b"a": OLD, b"b": OLD})
    udp = Datagrams(port)
    with udp.socket:
        assert udp.ask(b"get large a\r\nmn\r\n") == (
            b"VALUE large 0 40000\r\n%b\r\nVALUE a 0 600\r\n%b\r\nEND\r\nMN\r\n" % (large, OLD))
        assert udp.ask(packet(Op.GET, b"a")).endswith(OLD)
        assert udp.ask(b"incr a 1\r\n" + storage_request(b"append", b"b", b"+")) == (
            b"42\r\nSTORED\r\n")
        assert udp.ask(b"mg b v\r\n") == b"VA 601\r\n%b+\r\n" % OLD


def test_a_dump_has_the_values_of_the_tier(start, start_server):
    source, target = start(), start_server()
    values = values_of(300) | values_of(3, 300_000, b"large")
    store_in_tier(source.connect(), values)
    dump = Cli("-s", f"{HOST}:{source.port}")("dump", "-q")
    Cli("-s", f"{HOST}:{target.port}")("restore", "-q", stdin=dump)
    assert_all_there(target.connect(), values)


def test_a_value_that_is_read_again_returns_to_the_pool(start, faults):
    client = start(promotes=True).connect()
    values = values_of(200)
    store_in_tier(client, values)
    hits = client.gets_many(values)
    assert client.stats()["recache_from_extstore"] == 0 and items_in_tier(client) == len(values)

    def is_promoted():
        assert client.gets(b"key:0") == hits[b"key:0"]
        return client.stats()["recache_from_extstore"] == 1

    wait_until(is_promoted, "the value is promoted")
    before = reads(faults)
    assert client.gets(b"key:0") == hits[b"key:0"] and reads(faults) == before
    assert items_in_tier(client) == len(values) - 1
