"""The manifests under a real control plane, and the proxy's slow cases: ./dev test-kubernetes"""

import contextlib
import signal
import threading
import time

import pytest

from deploy.control_plane import PODS, ControlPlane
from deploy.kubelet import Kubelet
from deploy.manifests import FOLDER
from deploy.pod_cluster import PodCluster, role_of, wait_until_ready
from deploy.pod_network import NAMESPACE
from support.waiting import wait_until

NODES = {f"stillcached-{number}" for number in range(3)}
SLICES = f"/apis/discovery.k8s.io/v1/namespaces/{NAMESPACE}/endpointslices"
# How long CoreDNS keeps an answer, as kubeadm sets it up, and HAProxy a name that fails.
DNS_SECONDS = 30


class Writer:
    """Stores one key after another through the Service, and connects again when it must."""

    def __init__(self, cluster, cleanup):
        self.acknowledged = {}
        self.longest_pause_seconds = 0
        self._cluster = cluster
        self._is_done = threading.Event()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()
        cleanup.callback(self.stop)

    def stop(self):
        self._is_done.set()
        self._thread.join()

    def _run(self):
        client, last = None, time.monotonic()
        while not self._is_done.wait(0.01):
            key = b"key:%d" % len(self.acknowledged)
            try:
                client = client or self._cluster.connect()
                client.set(key, key)
            except (AssertionError, ConnectionError):
                client = None
                continue
            self.acknowledged[key] = key
            self.longest_pause_seconds = max(self.longest_pause_seconds, time.monotonic() - last)
            last = time.monotonic()


def apply(layout, folder, cleanup, machines):
    cluster = PodCluster(layout, folder, cleanup)
    api = ControlPlane(folder, cleanup, machines)
    api.kubectl("apply", "--validate=strict", "--filename", FOLDER / layout)
    return cluster, api, Kubelet(api, cluster, cleanup)


def wait_for_nodes(api, count):
    def are_ready():
        time.sleep(0.2)
        return count == sum(
            "deletionTimestamp" not in pod["metadata"] and condition["status"] == "True"
            for pod in api.items(f"{PODS}?labelSelector=app.kubernetes.io/component=node")
            for condition in pod["status"].get("conditions", []) if condition["type"] == "Ready")

    wait_until(are_ready, f"{count} nodes are Ready")


def endpoints_of(api, service):
    return {endpoint["targetRef"]["name"]
            for found in api.items(f"{SLICES}?labelSelector=kubernetes.io/service-name={service}")
            for endpoint in found["endpoints"] or [] if endpoint["conditions"]["ready"]}


def update(api):
    api.kubectl("rollout", "restart", "statefulset/stillcached")
    api.kubectl("rollout", "status", "statefulset/stillcached")


def test_a_single_node_keeps_its_items_through_an_update(folder, cleanup):
    cluster, api, kubelet = apply("single", folder, cleanup, machines=1)
    wait_until(lambda: endpoints_of(api, "stillcached") == {"stillcached-0"}, "the node serves")
    cluster.connect().set(b"key", b"value")
    update(api)
    assert kubelet.stops == [("stillcached-0", set())]
    assert cluster.connect().get(b"key") == b"value"


def test_a_group_serves_through_an_update_and_a_drain_while_dns_lags(folder, cleanup):
    cluster, api, kubelet = apply("group", folder, cleanup, machines=3)
    wait_until(lambda: endpoints_of(api, "stillcached-nodes") == NODES, "the nodes have names")
    wait_for_nodes(api, 3)
    assert len({pod["spec"]["nodeName"] for pod in api.items(PODS)
                if pod["metadata"]["name"] in NODES}) == 3
    assert endpoints_of(api, "stillcached") == cluster.pods.keys() - NODES
    cluster.dns.lag_seconds = DNS_SECONDS
    writer = Writer(cluster, cleanup)

    update(api)
    assert {name for name, _ in kubelet.stops} == NODES

    primary = cluster.primary().name
    wait_until(lambda: api.evict(primary), "the budget allows an eviction")
    wait_until(lambda: len(kubelet.stops) == 4, "the primary is stopped")
    assert not any(api.evict(name) for name in NODES - {primary})
    wait_for_nodes(api, 3)

    writer.stop()
    print(f"{len(writer.acknowledged)} writes, longest pause {writer.longest_pause_seconds:.2f} s")
    assert [name for name, ready in kubelet.stops if not NODES - {name} <= ready] == []
    assert len(writer.acknowledged) > 1000 and writer.longest_pause_seconds < 5
    assert cluster.connect().get_many(writer.acknowledged) == writer.acknowledged


def test_a_group_starts_again_after_all_its_pods_were_stopped(folder, cleanup):
    cluster, api, _ = apply("group", folder, cleanup, machines=3)
    wait_for_nodes(api, 3)
    cluster.connect().set(b"key", b"value")
    api.kubectl("scale", "statefulset/stillcached", "--replicas=0")
    wait_until(lambda: not NODES & cluster.pods.keys(), "the nodes have stopped")
    api.kubectl("scale", "statefulset/stillcached", "--replicas=3")
    wait_for_nodes(api, 3)
    assert cluster.connect().get(b"key") == b"value"


@pytest.fixture
def group(folder, cleanup):
    """Three nodes and a proxy, which need no control plane."""
    cluster = PodCluster("group", folder, cleanup)
    wait_until_ready(*[cluster.start(name) for name in (*NODES, "stillcached-proxy-a")])
    cluster.connect_to_primary()
    return cluster


def test_the_proxy_keeps_its_nodes_while_dns_fails(group):
    group.dns.is_failing = True
    time.sleep(DNS_SECONDS + 10)
    assert role_of(group.connect()) == "primary"


def test_a_replica_that_appears_in_dns_gets_no_client_of_the_primary(group):
    replicas = [group.pods[name] for name in NODES - {group.primary().name}]
    endpoint = group.endpoint()
    roles = set()
    for change in 3 * [group.remove, group.add]:
        for replica in replicas:
            change(replica)
        deadline = time.monotonic() + 3
        while time.monotonic() < deadline:
            with contextlib.closing(group.connect(endpoint)) as client:
                roles.add(role_of(client))
            time.sleep(0.005)
    assert group.pods["stillcached-proxy-a"].log().count("primary/node") >= 12
    assert roles == {"primary"}


def test_the_proxy_stops_within_its_grace_period_though_a_client_stays(group):
    proxy = group.pods["stillcached-proxy-a"]
    client = group.connect()
    started = time.monotonic()
    hook = proxy.container["lifecycle"]["preStop"]["exec"]
    assert proxy.execute(*hook["command"]).returncode == 0
    # HAProxy's image names this as its stop signal.
    proxy.send_signal(signal.SIGUSR1)
    assert role_of(client) == "primary"
    wait_until(lambda: not proxy.is_running, "the proxy has stopped")
    assert time.monotonic() - started < proxy.template["spec"]["terminationGracePeriodSeconds"]
