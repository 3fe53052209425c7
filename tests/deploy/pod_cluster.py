"""The namespace in which a layout's pods run: their volumes, their names in DNS, and their etcd."""

import contextlib
import copy
import itertools
import re

from deploy.manifests import Manifests, flags_of, port_of, selects
from deploy.pod_network import Dns, private_loopback
from deploy.pods import Pod, make_image
from support.client import Client, connect_tcp
from support.etcd import Etcd
from support.replication import status
from support.server import HOST
from support.waiting import wait_until

USER, PASSWORD = "app", "secret"
SECRETS = {"stillcached-logins": {"logins": f"{USER}:{PASSWORD}\n"}}


def role_of(client):
    return status(client)["serves_as"]


def wait_until_ready(*pods):
    for pod in pods:
        wait_until(pod.is_ready, f"{pod.name} is Ready")


class PodCluster:
    """Everything that it starts ends with `cleanup`. Each node gets `more_flags`."""

    def __init__(self, layout, folder, cleanup, more_flags=()):
        cleanup.enter_context(private_loopback())
        self.manifests = Manifests(layout)
        self.dns = Dns(cleanup)
        self.pods = {}
        self._folder = folder
        # A stack of its own, so that the pods outlive whatever is made later and uses them.
        self._cleanup = cleanup.enter_context(contextlib.ExitStack())
        self._image = make_image(folder / "image")
        self._numbers = itertools.count(1)
        self._layout, self._more_flags = layout, more_flags
        self._etcd = None
        self._etcd_records = {}

    def start(self, name, template=None):
        """Starts a pod, or its successor: that has the same volume, and another address."""
        if template is None:
            [template] = [workload["spec"]["template"] for workload in self.manifests.workloads
                          if workload["metadata"]["name"] == name.rpartition("-")[0]]
        template = copy.deepcopy(template)
        [container] = template["spec"]["containers"]
        if container["name"] == "stillcached":
            self._scale_down(container)
        number = next(self._numbers)
        folder = self._folder / f"pod-{number}"
        folder.mkdir()
        pod = Pod(name, template, f"127.0.1.{number}", folder, self._image,
                  self._volumes_of(name, template), is_alone=self._layout == "single")
        self._cleanup.callback(lambda: print(f"--- {name} at {pod.address}\n{pod.log()}"))
        self._cleanup.callback(pod.kill)
        self.add(pod)
        return pod

    def remove(self, pod):
        """Takes it out of DNS."""
        del self.pods[pod.name]
        self._publish()

    def add(self, pod):
        self.pods[pod.name] = pod
        self._publish()

    def endpoint(self, port=11211):
        """Where the Service stillcached takes a connection to `port`: to a pod that is Ready."""
        service = self.manifests.named("Service", "stillcached")
        [target] = [entry["targetPort"] for entry in service["spec"]["ports"]
                    if entry["port"] == port]
        pod = next(pod for pod in self._selected_by(service) if pod.is_ready())
        return pod.address, port_of(pod.container, target)

    def connect(self, endpoint=None, logs_in=True):
        client = Client(connect_tcp(*(endpoint or self.endpoint())))
        self._cleanup.callback(client.close)
        if logs_in:
            client.set(b"login", f"{USER} {PASSWORD}".encode())
        return client

    def connect_to_primary(self):
        """Through the Service. It tries again, since a failover closes connections."""
        clients = []

        def has_connected():
            with contextlib.suppress(AssertionError, ConnectionError):
                clients.append(self.connect())
                return role_of(clients[-1]) == "primary"

        wait_until(has_connected, "the Service reaches a primary")
        return clients[-1]

    def primary(self):
        [found] = [pod for pod in list(self.pods.values())
                   if pod.container["name"] == "stillcached"
                   and role_of(self.connect((pod.address, 11211))) == "primary"]
        return found

    def _publish(self):
        """Makes the records of the headless Services, which publish pods whether Ready or not."""
        records = dict(self._etcd_records)
        for service in self.manifests.of_kind("Service"):
            if service["spec"].get("clusterIP") == "None":
                name, pods = service["metadata"]["name"], self._selected_by(service)
                records[name] = [pod.address for pod in pods]
                records.update({f"{pod.name}.{name}": [pod.address] for pod in pods})
        self.dns.publish(records)

    def _selected_by(self, service):
        return [pod for pod in list(self.pods.values())
                if selects(service["spec"]["selector"], pod.template)]

    def _scale_down(self, container):
        """A small pool, and one etcd under the names of all three."""
        urls = flags_of(container).get("--etcd")
        container["args"] += ["--memory-limit=16M", *self._more_flags]
        if not urls:
            return
        if not self._etcd:
            self._etcd = Etcd()
            self._cleanup.callback(self._etcd.close)
            self._etcd_records = dict.fromkeys(re.findall(r"//([^:]+)", urls), [HOST])
            self._publish()
        port = self._etcd.members[0].port
        container["args"] = [word.replace(":2379", f":{port}") for word in container["args"]]

    def _volumes_of(self, name, template):
        volumes = {}
        for volume in template["spec"]["volumes"]:
            if "secret" in volume:
                volumes[volume["name"]] = SECRETS[volume["secret"]["secretName"]]
            elif "configMap" in volume:
                volumes[volume["name"]] = self.manifests.named(
                    "ConfigMap", volume["configMap"]["name"])["data"]
        for workload in self.manifests.of_kind("StatefulSet"):
            for claim in workload["spec"]["volumeClaimTemplates"]:
                claim_name = claim["metadata"]["name"]
                volumes[claim_name] = self._folder / f"{claim_name}-{name}"
                volumes[claim_name].mkdir(exist_ok=True)
        return volumes
