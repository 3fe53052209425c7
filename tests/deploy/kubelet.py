"""Stands in for the kubelets: it runs the pods that were scheduled, and reports their readiness."""

import threading
import time

from deploy.control_plane import PODS

_POLL_SECONDS = 0.2


class Readiness:
    """Runs a pod's readiness probe, with the delay, period and thresholds of its manifest."""

    def __init__(self, pod):
        self.is_ready = False
        self._pod = pod
        self._probe = pod.container["readinessProbe"]
        self._due = time.monotonic() + self._probe.get("initialDelaySeconds", 0)
        self._contrary_results = 0

    def has_changed(self):
        if time.monotonic() < self._due:
            return False
        self._due = time.monotonic() + self._probe["periodSeconds"]
        assert self._pod.is_live(), self._pod.log()
        is_contrary = self._pod.is_ready() != self.is_ready
        self._contrary_results = self._contrary_results + 1 if is_contrary else 0
        if self._contrary_results < self._probe["failureThreshold" if self.is_ready
                                                else "successThreshold"]:
            return False
        self.is_ready, self._contrary_results = not self.is_ready, 0
        return True


class Kubelet:
    """A pod that exits or fails its liveness probe is not restarted: it fails the test."""

    def __init__(self, control_plane, cluster, cleanup):
        self._api, self._cluster = control_plane, cluster
        self._running = {}
        # For each pod that was stopped, its name and those of the others that were Ready.
        self.stops = []
        self._is_done = threading.Event()
        thread = threading.Thread(target=self._run)
        thread.start()
        cleanup.callback(thread.join)
        cleanup.callback(self._is_done.set)

    def _run(self):
        while not self._is_done.wait(_POLL_SECONDS):
            for found in self._api.items(PODS):
                name = found["metadata"]["name"]
                if "deletionTimestamp" in found["metadata"]:
                    self._stop(name)
                elif name in self._running:
                    if self._running[name].has_changed():
                        self._report(name)
                elif "nodeName" in found["spec"]:
                    self._running[name] = Readiness(self._cluster.start(name, found))
                    self._report(name)

    def _stop(self, name):
        if self._running.pop(name, None):
            self.stops.append((name, {other for other, readiness in self._running.items()
                                      if readiness.is_ready}))
            pod = self._cluster.pods[name]
            pod.stop()
            self._cluster.remove(pod)
        self._api.request("DELETE", f"{PODS}/{name}?gracePeriodSeconds=0")

    def _report(self, name):
        # Kubernetes refuses loopback as an endpoint, so it is told an address for examples.
        address = self._cluster.pods[name].address.replace("127.0.1.", "192.0.2.")
        ready = {"type": "Ready", "status": str(self._running[name].is_ready),
                 "lastTransitionTime": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())}
        status, answer = self._api.request("PATCH", f"{PODS}/{name}/status", {"status": {
            "phase": "Running", "podIP": address, "conditions": [ready]}})
        assert status == 200, answer
