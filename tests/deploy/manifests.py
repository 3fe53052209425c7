"""Reads the manifests of deploy/kubernetes."""

import yaml

from deploy.installed import SOURCE

FOLDER = SOURCE / "deploy/kubernetes"
LAYOUTS = ("single", "group")


class Manifests:
    """The objects of one layout."""

    def __init__(self, layout):
        self.objects = [found for path in sorted((FOLDER / layout).iterdir())
                        for found in yaml.safe_load_all(path.read_text())]

    def of_kind(self, *kinds):
        return [found for found in self.objects if found["kind"] in kinds]

    def named(self, kind, name):
        [found] = [found for found in self.of_kind(kind) if found["metadata"]["name"] == name]
        return found

    @property
    def workloads(self):
        return self.of_kind("StatefulSet", "Deployment")

    def selected_by(self, selector):
        """The one workload whose pods have these labels."""
        [found] = [workload for workload in self.workloads
                   if selects(selector, workload["spec"]["template"])]
        return found


def selects(selector, pod):
    return selector.items() <= pod["metadata"]["labels"].items()


def pod_spec_of(workload):
    return workload["spec"]["template"]["spec"]


def container_of(workload):
    [container] = pod_spec_of(workload)["containers"]
    return container


def port_of(container, name):
    [number] = [port["containerPort"] for port in container["ports"] if port["name"] == name]
    return number


def flags_of(container):
    """The value of each --flag=value."""
    return dict(word.split("=", 1) for word in container["args"] if "=" in word)
