"""The pods of the manifests, run on loopback with their own command lines, probes and files."""

import signal

from deploy.pod_cluster import PASSWORD, USER, PodCluster, role_of, wait_until_ready
from support.replication import wait_for_line
from support.waiting import wait_until

VALUES = {b"key:%d" % number: b"value %d" % number for number in range(100)}


def test_a_single_node_keeps_its_items_from_pod_to_pod(folder, cleanup):
    cluster = PodCluster("single", folder, cleanup)
    pod = cluster.start("stillcached-0")
    wait_until_ready(pod)
    assert pod.is_live()
    assert b"unauthenticated" in cluster.connect(logs_in=False).command(b"get key:0")
    cluster.connect().set_many(VALUES)

    pod.execute("sh", "-c", "kill -HUP 1")
    wait_for_line(pod, "read the logins again")
    pod.stop()
    pod = cluster.start("stillcached-0")
    wait_until_ready(pod)
    assert cluster.connect().get_many(VALUES) == VALUES
    assert "warning" not in pod.log()


def test_a_group_serves_through_its_service_while_its_pods_are_replaced(folder, cleanup):
    cluster = PodCluster("group", folder, cleanup, ["--lease=1s"])
    proxy = cluster.start("stillcached-proxy-a")
    wait_until(proxy.is_live, "the proxy listens")
    assert not proxy.is_ready()
    nodes = [cluster.start("stillcached-0")]
    wait_until_ready(*nodes)

    # While the primary is not in DNS, new nodes cannot copy its items.
    cluster.remove(nodes[0])
    nodes += [cluster.start("stillcached-1"), cluster.start("stillcached-2")]
    wait_for_line(nodes[1], "cannot be resolved")
    assert nodes[1].is_live() and not nodes[1].is_ready()
    assert nodes[1].execute("stillcached-ready", nodes[1].address, "9150").stdout == (
        "serves as nothing\n")
    cluster.add(nodes[0])
    wait_until_ready(*nodes, proxy)
    assert all(node.is_live() for node in nodes)
    cluster.connect_to_primary().set_many(VALUES)
    wait_until(lambda: role_of(cluster.connect(cluster.endpoint(11212))) == "replica",
               "the second port reaches a replica")

    # An update: the primary hands over, and comes back as a replica at another address.
    old = cluster.primary()
    old.stop()
    assert cluster.connect_to_primary().get_many(VALUES) == VALUES
    nodes[nodes.index(old)] = returned = cluster.start(old.name)
    wait_until_ready(*nodes)
    promotion = returned.execute("env", f"STILLCACHE_PASSWORD={PASSWORD}", "stillcache", "--user",
                                 USER, "--server", returned.address, "promote")
    assert promotion.returncode == 0, promotion.stdout
    cluster.connect_to_primary().set(b"late", b"write")
    assert cluster.primary() is returned
    wait_until_ready(*nodes)

    # The primary's machine is lost. Its address stays in DNS, and it closes no connection.
    client = cluster.connect_to_primary()
    returned.send_signal(signal.SIGSTOP)
    assert client.socket.recv(1) == b""
    assert proxy.is_ready()
    client = cluster.connect_to_primary()
    assert client.get_many(VALUES) == VALUES and client.get(b"late") == b"write"
