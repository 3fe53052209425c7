"""A pool that is not what etcd lists never stands by itself, but an operator can force it to."""

import shutil

from support.group import require
from support.server import run_tool


def start_alone(group):
    node = group.nodes[0]
    node.start()
    return node, group.primary_client()


def force(group, node, trouble, last_cas_id):
    """Returns a client of the new primary."""
    node.start()
    node.wait_for_trouble(trouble)
    [line] = [line for line in node.log().splitlines() if trouble in line]
    assert "promote --force" in line and node.health() == (503, 503)
    run = node.cli().run("promote", "--force")
    require(run.status == 0, f"promote has worked: {run.errors}")
    client = group.primary_client(node)
    client.set(b"forced", b"v")
    assert client.gets(b"forced").cas > last_cas_id
    return client


def test_a_restored_copy(new_group):
    group = new_group(size=2)
    node, client = start_alone(group)
    client.set(b"k", b"old")
    node.stop()
    backup = shutil.copyfile(node.pool, group.folder / "backup")
    node, client = start_alone(group)
    client.set(b"k", b"new")
    last_cas_id = client.gets(b"k").cas
    node.stop()
    backup.rename(node.pool)
    assert force(group, node, "was restored", last_cas_id).get(b"k") == b"old"
    assert [each.client().get(b"k") for each in group.start()] == [b"old", b"old"]


def test_a_repaired_pool(new_group):
    group = new_group(size=1)
    node, client = start_alone(group)
    client.set_many({b"older": b"v", b"damaged": b"v", b"filler": bytes(200_000), b"newer": b"v"})
    last_cas_id = client.gets(b"newer").cas
    node.kill()
    # As a new file, it is rebuilt from its log.
    damaged = node.pool.read_bytes().replace(b"damaged", b"DAMAGED")
    node.pool.unlink()
    node.pool.write_bytes(damaged)
    assert run_tool("check", node.pool, "--repair").fields["result"].startswith("repaired")
    client = force(group, node, "has dropped items", last_cas_id)
    assert client.get_many([b"damaged", b"newer"]) == {b"newer": b"v"}


def test_a_replica_that_has_left_the_set_when_the_primary_comes_back_empty(new_group):
    group = new_group(size=2)
    primary, replica = group.start()
    client = primary.client()
    client.set(b"k", b"old")
    replica.stop()
    client.set(b"k", b"new")
    last_cas_id = client.gets(b"k").cas
    primary.kill()
    require(group.state().members == [primary], "the replica has left the set")
    primary.pool.unlink()
    primary.start()
    primary.wait_for_trouble("not in the in-sync set")
    assert force(group, replica, "not in the in-sync set", last_cas_id).get(b"k") == b"old"
    assert [node.client().get(b"k") for node in group.settle()] == [b"old", b"old"]
