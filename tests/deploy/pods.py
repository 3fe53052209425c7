"""Runs a pod much as a kubelet would, with this machine's programs in place of an image.

The container is process 1 of its own namespace. It has the manifest's user, groups, variables,
mounts and command line, no capabilities, and a root that it cannot write. Pods share one loopback,
so unless a pod is alone, its own address is put in where a manifest has `*` or probes 127.0.0.1.
"""

import contextlib
import http.client
import json
import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

from deploy.installed import SOURCE
from deploy.manifests import port_of
from deploy.pod_network import NAMESPACE, RESOLV_CONF
from support.client import connect_tcp
from support.server import PROGRAM
from support.waiting import TIMEOUT_SECONDS, wait_until

_DOCKERFILE = (SOURCE / "deploy/Dockerfile").read_text()
_ENTRY_POINT = json.loads(re.search(r"^ENTRYPOINT (.*)", _DOCKERFILE, re.MULTILINE)[1])
_LISTEN = re.search(r"^ENV STILLCACHED_LISTEN=(.*)", _DOCKERFILE, re.MULTILINE)[1]
_PATH = "/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


def make_image(folder):
    """What the pods see as /usr/local."""
    shutil.copytree(SOURCE / "deploy/container", folder / "bin")
    for program in PROGRAM, PROGRAM.with_name("stillcache"):
        shutil.copy(program, folder / "bin")
    return folder


class Pod:
    """Runs from construction until `stop` or `kill`. `volumes` has for each volume's name either a
    folder, or the text of each of its files."""

    def __init__(self, name, template, address, folder, image, volumes, is_alone):
        self.name, self.address, self.template = name, address, template
        self._listen_host = "*" if is_alone else address
        self._spec = template["spec"]
        [self.container] = self._spec["containers"]
        self._root = folder / "root"
        self._log = folder / "log"
        self._environment = self._make_environment()
        mounts = self._make_root(image) + self._make_volumes(folder, volumes)
        words = self.container.get("command", _ENTRY_POINT) + self.container.get("args", [])
        script = " && ".join([*mounts, f'exec chroot {self._root} "$@"'])
        with open(self._log, "w") as log:
            self._process = subprocess.Popen(
                ["unshare", "--mount", "--pid", "--kill-child", "sh", "-c", script, "sh",
                 *self._as_user(), *(self._localized(self._expanded(word)) for word in words)],
                env=self._environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        children = Path(f"/proc/{self._process.pid}/task/{self._process.pid}/children")
        wait_until(lambda: self._check_running() and children.read_text(), f"{name} has started")
        self._pid = int(children.read_text())

    @property
    def is_running(self):
        return self._process.poll() is None

    def log(self):
        return self._log.read_text(errors="replace")

    def execute(self, *command, stdin=""):
        """As `kubectl exec` does."""
        return subprocess.run(
            ["nsenter", f"--target={self._pid}", "--mount", "--pid", "--root", "--wd",
             *self._as_user(), *command], env=self._environment, input=stdin, text=True,
            stdout=subprocess.PIPE, stderr=subprocess.STDOUT, timeout=TIMEOUT_SECONDS)

    def is_live(self):
        return self._passes(self.container["livenessProbe"])

    def is_ready(self):
        return self._passes(self.container["readinessProbe"])

    def send_signal(self, number):
        self._check_running()
        os.kill(self._pid, number)

    def stop(self):
        """Requires a clean stop within the grace period."""
        self.send_signal(signal.SIGTERM)
        assert self._process.wait(self._spec["terminationGracePeriodSeconds"]) == 0, self.log()

    def kill(self):
        if self.is_running:
            os.kill(self._pid, signal.SIGKILL)
        self._process.wait()

    def _check_running(self):
        assert self.is_running, f"{self.name} has exited:\n{self.log()}"
        return True

    def _passes(self, probe):
        self._check_running()
        if "exec" in probe:
            words = [self.address if word == "127.0.0.1" else word
                     for word in probe["exec"]["command"]]
            return self.execute(*words).returncode == 0
        port = port_of(self.container, (probe.get("httpGet") or probe["tcpSocket"])["port"])
        try:
            if "tcpSocket" in probe:
                connect_tcp(self.address, port).close()
                return True
            with contextlib.closing(http.client.HTTPConnection(
                    self.address, port, timeout=probe["timeoutSeconds"])) as connection:
                connection.request("GET", probe["httpGet"]["path"])
                return 200 <= connection.getresponse().status < 400
        except OSError:
            return False

    def _localized(self, text):
        return text.replace("*:", f"{self._listen_host}:")

    def _expanded(self, text):
        return re.sub(r"\$\((\w+)\)", lambda match: self._environment[match[1]], text)

    def _make_environment(self):
        fields = {"metadata.name": self.name, "metadata.namespace": NAMESPACE}
        self._environment = {"PATH": _PATH,
                             "STILLCACHED_LISTEN": _LISTEN.replace("*", self._listen_host)}
        # A value may refer to the variables before it.
        for variable in self.container.get("env", []):
            self._environment[variable["name"]] = (
                self._expanded(variable["value"]) if "value" in variable
                else fields[variable["valueFrom"]["fieldRef"]["fieldPath"]])
        return self._environment

    def _as_user(self):
        context = self._spec["securityContext"]
        return ["setpriv", f"--reuid={context['runAsUser']}", f"--regid={context['runAsGroup']}",
                f"--groups={context.get('fsGroup', context['runAsGroup'])}", "--no-new-privs",
                "--bounding-set=-all"]

    def _make_root(self, image):
        """Returns the commands that mount the rest."""
        for name in "etc", "proc":
            (self._root / name).mkdir(parents=True)
        (self._root / "etc/resolv.conf").write_text(RESOLV_CONF)
        commands = [f"mount -t proc proc {self._root}/proc"]
        for name in "usr", "dev", "bin", "sbin", "lib", "lib64":
            own = Path("/", name)
            if own.is_symlink():
                (self._root / name).symlink_to(own.readlink())
            elif own.exists():
                commands.append(self._mount(own, own, is_read_only=True))
        return [*commands, f"mount --bind -o ro {image} {self._root}/usr/local"]

    def _make_volumes(self, folder, volumes):
        """Only root may write to a new volume, and read a Secret, unless the pod has an fsGroup."""
        group = self._spec["securityContext"].get("fsGroup", 0)
        modes = {volume["name"]: volume["secret"]["defaultMode"]
                 for volume in self._spec["volumes"] if "secret" in volume}
        commands = []
        for mount in self.container["volumeMounts"]:
            name = mount["name"]
            source = volumes[name]
            if isinstance(source, dict):
                files, source = source, folder / name
                source.mkdir()
                for file, text in files.items():
                    (source / file).write_text(self._localized(text))
                    (source / file).chmod(modes.get(name, 0o644))
                    os.chown(source / file, 0, group)
            os.chown(source, 0, group)
            source.chmod(0o2775 if group else 0o755)
            commands.append(self._mount(source, mount["mountPath"], mount.get("readOnly")))
        return commands

    def _mount(self, source, path, is_read_only):
        target = Path(f"{self._root}{path}")
        target.mkdir(parents=True)
        return f"mount --bind -o {'ro' if is_read_only else 'rw'} {source} {target}"
