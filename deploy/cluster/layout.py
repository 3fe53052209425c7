"""What a trial cluster is made of: etcd, three nodes and HAProxy, all on loopback."""

from __future__ import annotations

import contextlib
import csv
import http.client
import os
import socket
from pathlib import Path

from programs import HOST, ClusterError, Ports, Program, find_program

HAPROXY_CONFIGURATION = Path(__file__).resolve().parents[1] / "haproxy.cfg"
GROUP = "trial"
PROBE_SECONDS = 0.5


class Etcd(Program):
    def __init__(self, ports: Ports, folder: Path) -> None:
        self.port = ports.reserve()
        self.url = f"http://{HOST}:{self.port}"
        peer_url = f"http://{HOST}:{ports.reserve()}"
        # The short election timeout makes it start sooner, and grant leases as short as a second.
        super().__init__("etcd", [
            find_program("etcd"), "--name=etcd", f"--data-dir={folder}/etcd", "--logger=zap",
            f"--listen-client-urls={self.url}", f"--advertise-client-urls={self.url}",
            f"--listen-peer-urls={peer_url}", f"--initial-advertise-peer-urls={peer_url}",
            f"--initial-cluster=etcd={peer_url}", "--heartbeat-interval=50",
            "--election-timeout=500"], folder)

    def is_healthy(self) -> bool:
        return _page_is_ok(self.port, "/health")


class Node(Program):
    def __init__(self, name: str, port: int, metrics_port: int, command: list[str],
                 folder: Path) -> None:
        self.port = port
        self.metrics_port = metrics_port
        super().__init__(name, [
            *command, "--group", GROUP, "--advertise", f"{HOST}:{port}", "-p", str(port),
            "--metrics", str(metrics_port), "-e", f"{folder}/{name}.pool"], folder)

    def role(self) -> str | None:
        """None unless it is the primary or a replica in sync. Unlike `stats`, the health pages need
        neither a login nor TLS, whatever the flags are."""
        return next((role for role in ("primary", "replica")
                     if _page_is_ok(self.metrics_port, f"/{role}")), None)


class Haproxy(Program):
    def __init__(self, port: int, replica_port: int, closed_port: int, nodes: list[Node],
                 folder: Path) -> None:
        self.port = port
        self.replica_port = replica_port
        self._stats_socket = folder / "haproxy.sock"
        changes = {"user haproxy": f"stats socket '{self._stats_socket}'",
                   "group haproxy": "",
                   "reads_and_writes\n    bind 127.0.0.1:11211":
                       f"reads_and_writes\n    bind {HOST}:{port}",
                   "reads\n    bind 127.0.0.1:11212": f"reads\n    bind {HOST}:{replica_port}",
                   "127.0.0.1:1 backup": f"{HOST}:{closed_port} backup"}
        for number, node in enumerate(nodes, 1):
            changes[f"192.0.2.{number}:11211 check port 9150"] = (
                f"{HOST}:{node.port} check port {node.metrics_port}")
        text = HAPROXY_CONFIGURATION.read_text()
        for example, own in changes.items():
            if example not in text:
                raise ClusterError(f"{HAPROXY_CONFIGURATION} lacks {example!r}")
            text = text.replace(example, own)
        (folder / "haproxy.cfg").write_text(text)
        super().__init__(
            "haproxy", [find_program("haproxy"), "-db", "-f", f"{folder}/haproxy.cfg"], folder)

    def knows_the_roles(self) -> bool:
        """Until its first checks, it takes every node for both a primary and a replica."""
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(PROBE_SECONDS)
            connection.connect(str(self._stats_socket))
            connection.sendall(b"show stat\n")
            with connection.makefile() as reply:
                backends = [row["# pxname"] for row in csv.DictReader(reply)
                            if row["svname"].startswith("node") and row["status"].startswith("UP")]
            return backends == ["primary", "replicas", "replicas"]
        return False


class Cluster:
    """Nothing is started yet. Whatever is started later is killed by `cleanup`."""

    def __init__(self, server: Path, flags: list[str], ports: Ports, folder: Path,
                 cleanup: contextlib.ExitStack) -> None:
        port, replica_port = ports.reserve(), ports.reserve()
        node_ports = [ports.reserve() for _ in range(3)]
        metrics_ports = [ports.reserve() for _ in node_ports]
        self.etcd = Etcd(ports, folder)
        # Like memcached, the server stays root only if told so.
        user = ["-u", "root"] if os.geteuid() == 0 else []
        command = [str(server), *user, *flags, "--etcd", self.etcd.url]
        self.nodes = [Node(f"node{number}", own_port, metrics_port, command, folder)
                      for number, (own_port, metrics_port)
                      in enumerate(zip(node_ports, metrics_ports), 1)]
        self.haproxy = Haproxy(port, replica_port, ports.reserve(), self.nodes, folder)
        self.programs = [self.etcd, *self.nodes, self.haproxy]
        for program in self.programs:
            cleanup.callback(program.kill)


def _page_is_ok(port: int, path: str) -> bool:
    connection = http.client.HTTPConnection(HOST, port, timeout=PROBE_SECONDS)
    try:
        connection.request("GET", path)
        return connection.getresponse().status == 200
    except (OSError, http.client.HTTPException):
        return False
    finally:
        connection.close()
