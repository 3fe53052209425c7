"""What the manifests' objects say of each other. The API server checks little of this."""

import re

import pytest

from deploy.installed import SOURCE, output_of
from deploy.manifests import (LAYOUTS, Manifests, container_of, flags_of, pod_spec_of, port_of,
                              selects)
from support.server import PROGRAM

DOCKERFILE = (SOURCE / "deploy/Dockerfile").read_text()
# The default of read_buf_mem_limit, and the changes that a primary keeps for its replicas.
BUFFER_BYTES = (512 + 66) << 20


@pytest.fixture(params=LAYOUTS)
def manifests(request):
    return Manifests(request.param)


@pytest.fixture
def nodes(manifests):
    return manifests.named("StatefulSet", "stillcached")


def bytes_of(size):
    number, unit = re.fullmatch(r"(\d+)([MG])i?", size).groups()
    return int(number) << {"M": 20, "G": 30}[unit]


def label_selectors_in(value):
    if isinstance(value, dict):
        if "matchLabels" in value:
            yield value["matchLabels"]
        value = list(value.values())
    if isinstance(value, list):
        for part in value:
            yield from label_selectors_in(part)


def test_each_service_leads_to_ports_of_one_workload(manifests):
    services = manifests.of_kind("Service")
    assert {service["metadata"]["name"] for service in services} == {"stillcached",
                                                                     "stillcached-nodes"}
    for service in services:
        container = container_of(manifests.selected_by(service["spec"]["selector"]))
        for port in service["spec"]["ports"]:
            assert port_of(container, port["targetPort"]) == port["port"]


def test_a_workloads_selectors_choose_its_own_pods_alone(manifests):
    for workload in manifests.workloads:
        assert selects(workload["spec"]["selector"]["matchLabels"], workload["spec"]["template"])
        for selector in label_selectors_in(workload):
            assert manifests.selected_by(selector) is workload


def test_a_workload_has_a_budget_if_it_has_a_pod_to_spare(manifests):
    covered = [manifests.selected_by(budget["spec"]["selector"]["matchLabels"])
               for budget in manifests.of_kind("PodDisruptionBudget")]
    assert covered == [workload for workload in manifests.workloads
                       if workload["spec"]["replicas"] > 1]


def test_each_volume_is_mounted(manifests):
    for workload in manifests.workloads:
        volumes = [volume["name"] for volume in pod_spec_of(workload)["volumes"]]
        claims = [claim["metadata"]["name"]
                  for claim in workload["spec"].get("volumeClaimTemplates", [])]
        mounts = [mount["name"] for mount in container_of(workload)["volumeMounts"]]
        assert sorted(mounts) == sorted(volumes + claims)


def test_nodes_start_and_have_names_before_they_are_ready(manifests, nodes):
    service = manifests.named("Service", nodes["spec"]["serviceName"])["spec"]
    assert manifests.selected_by(service["selector"]) is nodes
    assert service["clusterIP"] == "None" and service["publishNotReadyAddresses"]
    assert nodes["spec"]["podManagementPolicy"] == "Parallel"


def test_a_long_rebuild_fails_no_probe_that_kills(nodes):
    container = container_of(nodes)
    assert container["livenessProbe"]["httpGet"]["path"] == "/livez"
    assert "startupProbe" not in container


def test_the_nodes_fit_the_image(nodes):
    container = container_of(nodes)
    version = re.search(r"\d+\.\d+\.\d+", output_of(PROGRAM, "--version"))[0]
    assert container["image"] == f"stillcached:{version}"
    context = pod_spec_of(nodes)["securityContext"]
    assert f"\nUSER {context['runAsUser']}:{context['runAsGroup']}\n" in DOCKERFILE
    [pool] = [mount for mount in container["volumeMounts"] if mount["name"] == "pool"]
    assert f"\nVOLUME {pool['mountPath']}\n" in DOCKERFILE


def test_there_is_memory_for_the_pool_and_a_volume_for_doubling_it(nodes):
    container = container_of(nodes)
    pool_bytes = bytes_of(flags_of(container)["--memory-limit"])
    resources = container["resources"]
    assert resources["limits"] == {"memory": resources["requests"]["memory"]}
    assert bytes_of(resources["limits"]["memory"]) > pool_bytes + BUFFER_BYTES
    [claim] = nodes["spec"]["volumeClaimTemplates"]
    assert bytes_of(claim["spec"]["resources"]["requests"]["storage"]) > 3 * pool_bytes


def test_the_primary_has_room_for_the_connections_of_all_proxies():
    manifests = Manifests("group")
    proxies = manifests.named("Deployment", "stillcached-proxy")["spec"]
    most_proxies = proxies["replicas"] + proxies["strategy"]["rollingUpdate"]["maxSurge"]
    configuration = manifests.named("ConfigMap", "stillcached-proxy")["data"]["haproxy.cfg"]
    each = int(re.search(r"^ *maxconn (\d+)", configuration, re.MULTILINE)[1])
    flags = flags_of(container_of(manifests.named("StatefulSet", "stillcached")))
    assert most_proxies * each < int(flags["--conn-limit"])


def test_the_proxy_has_the_times_of_the_plain_configuration():
    plain = (SOURCE / "deploy/haproxy.cfg").read_text()
    defaults = plain[plain.index("\ndefaults\n"):plain.index("\nfrontend ")]
    settings = re.findall(r"^    [a-z].*\n", defaults, re.MULTILINE)
    assert len(settings) > 5
    configuration = Manifests("group").named("ConfigMap", "stillcached-proxy")["data"]
    assert [line for line in settings if line not in configuration["haproxy.cfg"]] == []
