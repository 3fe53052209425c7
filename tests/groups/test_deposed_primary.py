"""At most one node serves as the primary, through partitions and pauses."""

from support.binary import Op, packet, set_packet
from support.client import storage_request
from support.group import assert_all_have, require, wait_for

LARGE_BYTES = 500_000


def test_it_closes_its_clients_and_sends_no_held_reply(new_group):
    group = new_group(size=2)
    old, new = group.start()
    items = {b"small": b"1", b"large": b"1" * LARGE_BYTES, b"doomed": b"1", b"other": b"1"}
    writes = [storage_request(b"set", b"small", b"2"), b"delete doomed\r\n",
              storage_request(b"set", b"large", b"2" * LARGE_BYTES)]
    # Each reply would reveal one of those writes, or acknowledge another.
    reads = [b"get small\r\n", b"get doomed\r\n", b"delete doomed\r\n", b"mg large v\r\n",
             b"get large\r\n" * 20, b"incr small 1\r\n", storage_request(b"add", b"small", b"3"),
             b"get a b small\r\n", b"mg doomed v q\r\nmn\r\n", b"me small\r\n", b"gat 1 other\r\n",
             b"md other q\r\nmn\r\n", b"flush_prefix none\r\n", b"lru_crawler mgdump all\r\n"]
    packets = [packet(Op.GET, b"large"), packet(Op.GETQ, b"doomed") + packet(Op.NOOP),
               set_packet(b"other", b"2", Op.SETQ) + packet(Op.NOOP)]
    idle, *clients = (group.primary_client(old) for _ in range(1 + len(writes) + len(reads)))
    clients += [old.client() for _ in packets]
    idle.set_many(items)
    position = idle.replication()["position"]

    old.isolate()
    require(group.state().members == [old, new], "the replica is in the set")
    for client, request in zip(clients, writes):
        client.send(request)
    wait_for(lambda: idle.replication()["position"] >= position + len(writes), "they have run")
    for client, request in zip(clients[len(writes):], reads + packets):
        client.send(request)
    require(idle.replication()["serves_as"] == "primary", "the reads have come in time")
    assert [client.rest()[:50] for client in [idle, *clients]] == [b""] * (1 + len(clients))
    assert old.health() == (503, 503) and "its lease has ended" in old.log()

    assert group.primary_client(group.successor_of(old)).get_many(items) == items
    # The old primary gives up the writes that only it has.
    assert_all_have(group, items)


def pause_and_replace(group, old):
    """Returns clients whose requests wait for the paused primary, and are stale."""
    requests = [b"get k\r\n", b"get large\r\n", b"get new\r\n", storage_request(b"set", b"k", b"3")]
    clients = [group.primary_client(old) for _ in requests]
    clients[0].set_many({b"k": b"1", b"large": bytes(LARGE_BYTES)})
    old.pause()
    group.successor_of(old).client().set_many({b"k": b"2", b"large": b"2", b"new": b"2"})
    for client, request in zip(clients, requests):
        client.send(request)
    return clients


def assert_no_answers(clients):
    for client in clients:
        reply = client.rest()[:100]
        assert reply == b"" or reply.startswith(b"SERVER_ERROR")


def test_a_paused_primary_wakes_as_no_primary_even_if_it_hears_nobody(new_group):
    group = new_group(size=2)
    old, new = group.start()
    clients = pause_and_replace(group, old)
    old.isolate()
    old.resume()
    assert old.health() == (503, 503)
    assert_no_answers(clients)
    assert_all_have(group, {b"k": b"2", b"large": b"2", b"new": b"2"})


def test_a_stalled_leader_wakes_after_the_lease_of_its_successor_has_lapsed_too(new_group):
    group = new_group(size=2)
    old, new = group.start()
    clients = pause_and_replace(group, old)
    new.kill()
    wait_for(lambda: group.etcd.get(group.prefix + "leader") is None, "the lease lapses")
    old.resume()
    assert_no_answers(clients)
    old.wait_for_trouble("not in the in-sync set")
    assert_all_have(group, {b"k": b"2", b"large": b"2", b"new": b"2"})
