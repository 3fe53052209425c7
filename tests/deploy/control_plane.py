"""Runs Kubernetes' own API server, controllers and scheduler, within `private_loopback`."""

import contextlib
import http.client
import json
import ssl
import subprocess

from deploy.installed import output_of
from deploy.pod_network import NAMESPACE
from support.etcd import Etcd
from support.server import HOST
from support.waiting import TIMEOUT_SECONDS, wait_until

PODS = f"/api/v1/namespaces/{NAMESPACE}/pods"
_PORT, _TOKEN = 6443, "test"
# Those that watch machines are left out, since the machines here have no kubelet.
_CONTROLLERS = ("deployment,disruption,endpointslice,persistentvolume-binder,replicaset,"
                "serviceaccount,statefulset")


class ControlPlane:
    """Has `machines`, as many volumes, and a namespace that admits only restricted pods."""

    def __init__(self, folder, cleanup, machines):
        self._folder, self._cleanup = folder, cleanup
        self._processes = {}
        self._certificate = folder / "certificates/apiserver.crt"
        self._configuration = folder / "kubeconfig"
        self._configuration.write_text(json.dumps({
            "apiVersion": "v1", "kind": "Config", "current-context": "test",
            "clusters": [{"name": "test", "cluster": {
                "server": f"https://{HOST}:{_PORT}",
                "certificate-authority": str(self._certificate)}}],
            "users": [{"name": "test", "user": {"token": _TOKEN}}],
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test",
                                                      "namespace": NAMESPACE}}]}))
        self._start_api_server()
        common = [f"--kubeconfig={self._configuration}", "--leader-elect=false", "--secure-port=0"]
        self._spawn("kube-controller-manager", *common, f"--controllers={_CONTROLLERS}")
        self._spawn("kube-scheduler", *common)
        self._create("namespaces", NAMESPACE, {f"pod-security.kubernetes.io/{mode}": "restricted"
                                               for mode in ("enforce", "warn")})
        for number in range(machines):
            name = f"machine-{number}"
            self._create("nodes", name, {"kubernetes.io/hostname": name},
                         status={"capacity": {"cpu": "16", "memory": "64Gi", "pods": "110"}})
            self._create("persistentvolumes", f"volume-{number}", {}, spec={
                "capacity": {"storage": "4Gi"}, "accessModes": ["ReadWriteOnce"],
                "hostPath": {"path": str(folder / "unused")}})

    def kubectl(self, *words):
        """A warning counts as a failure."""
        return output_of("kubectl", f"--kubeconfig={self._configuration}", "--warnings-as-errors",
                         f"--cache-dir={self._folder}/cache", *words,
                         timeout=3 * TIMEOUT_SECONDS)

    def request(self, method, path, body=None):
        """Returns the status and the answer."""
        for name, process in self._processes.items():
            assert process.poll() is None, (self._folder / f"{name}.log").read_text()[-3000:]
        kind = "application/merge-patch+json" if method == "PATCH" else "application/json"
        connection = http.client.HTTPSConnection(
            HOST, _PORT, timeout=TIMEOUT_SECONDS,
            context=ssl.create_default_context(cafile=self._certificate))
        with contextlib.closing(connection):
            connection.request(method, path, body and json.dumps(body),
                               {"Authorization": f"Bearer {_TOKEN}", "Content-Type": kind})
            reply = connection.getresponse()
            text = reply.read()
        return reply.status, json.loads(text) if text.startswith(b"{") else text

    def items(self, path):
        status, answer = self.request("GET", path)
        assert status == 200, answer
        return answer["items"]

    def evict(self, name):
        """As a drain does. Returns whether the disruption budget has allowed it."""
        status, answer = self.request("POST", f"{PODS}/{name}/eviction", {
            "apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": name}})
        assert status in (201, 429), answer
        return status == 201

    def _start_api_server(self):
        etcd = self._cleanup.enter_context(contextlib.closing(Etcd()))
        key, tokens = self._folder / "accounts.key", self._folder / "tokens"
        output_of("openssl", "genrsa", "-out", key, "2048")
        tokens.write_text(f"{_TOKEN},test,test,system:masters\n")
        self._spawn("kube-apiserver", f"--etcd-servers={etcd.urls}", f"--bind-address={HOST}",
                    f"--advertise-address={HOST}", f"--secure-port={_PORT}",
                    "--endpoint-reconciler-type=none", f"--cert-dir={self._certificate.parent}",
                    f"--token-auth-file={tokens}", f"--service-account-key-file={key}",
                    f"--service-account-signing-key-file={key}", "--service-account-issuer=test",
                    "--service-cluster-ip-range=198.51.100.0/24",
                    "--disable-admission-plugins=TaintNodesByCondition")

        def is_ready():
            with contextlib.suppress(OSError):
                return self.request("GET", "/readyz")[0] == 200

        wait_until(is_ready, "the API server is ready")

    def _spawn(self, program, *flags):
        with open(self._folder / f"{program}.log", "w") as log:
            process = self._cleanup.enter_context(subprocess.Popen(
                [program, *flags], stdin=subprocess.DEVNULL, stdout=log, stderr=log))
        self._cleanup.callback(process.kill)
        self._processes[program] = process

    def _create(self, resource, name, labels, **fields):
        status, answer = self.request("POST", f"/api/v1/{resource}",
                                      {"metadata": {"name": name, "labels": labels}, **fields})
        assert status == 201, answer
