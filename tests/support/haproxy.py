"""Runs HAProxy with the configuration that is shipped, and with the test's addresses in it."""

import contextlib
import csv
import re
import socket
import subprocess
import tempfile
from pathlib import Path

from support.client import Client, connect_tcp
from support.server import HOST, reserve_port
from support.waiting import TIMEOUT_SECONDS, wait_until

CONFIGURATION = Path(__file__).parents[2] / "deploy/haproxy.cfg"


class Haproxy:
    """Runs from construction to `close`. `nodes` has a (port, metrics port) for each of up to three
    nodes. Clients use `port`, or `replica_port` for reads."""

    def __init__(self, nodes):
        assert 1 <= len(nodes) <= 3
        with contextlib.ExitStack() as stack:
            self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="haproxy-")))
            self.port, self.replica_port, self._closed_port = (
                stack.enter_context(reserve_port()).getsockname()[1] for _ in range(3))
            (self._folder / "haproxy.cfg").write_text(self._configuration(nodes))
            with open(self._folder / "log", "w") as log:
                self._process = stack.enter_context(subprocess.Popen(
                    ["/usr/sbin/haproxy", "-db", "-f", self._folder / "haproxy.cfg"],
                    stdin=subprocess.DEVNULL, stdout=log, stderr=log))
            stack.callback(self._process.kill)
            # Until its first check, a node counts as up.
            wait_until(self._has_checked_every_node, "HAProxy has checked every node")
            self._cleanup = stack.pop_all()

    def log(self):
        return (self._folder / "log").read_text()

    def connect(self, port=None, kind=Client):
        """The client is closed with the proxy."""
        client = kind(connect_tcp(HOST, port or self.port))
        self._cleanup.callback(client.close)
        return client

    def nodes_up(self, backend="primary"):
        """The places in `nodes` of those that get the connections of "primary" or "replicas"."""
        return [int(row["svname"].removeprefix("node")) - 1 for row in self._nodes()
                if row["# pxname"] == backend and row["status"].startswith("UP")]

    def wait_until_up(self, places, backend="primary"):
        wait_until(lambda: self.nodes_up(backend) == sorted(places),
                   f"HAProxy has {places} as its {backend}")

    def close(self):
        self._cleanup.close()

    def _configuration(self, nodes):
        text = CONFIGURATION.read_text()
        changes = {"user haproxy": f"stats socket {self._folder}/stats",
                   "group haproxy": "",
                   "bind 127.0.0.1:11211\n": f"bind {HOST}:{self.port}\n",
                   "bind 127.0.0.1:11212\n": f"bind {HOST}:{self.replica_port}\n",
                   "127.0.0.1:1 backup": f"{HOST}:{self._closed_port} backup"}
        for number, (port, metrics_port) in enumerate(nodes, 1):
            changes[f"192.0.2.{number}:11211 check port 9150"] = (
                f"{HOST}:{port} check port {metrics_port}")
        for example, own in changes.items():
            assert example in text
            text = text.replace(example, own)
        return re.sub(r".*192\.0\.2\..*\n", "", text)

    def _nodes(self):
        with socket.socket(socket.AF_UNIX) as connection, connection.makefile() as reply:
            connection.settimeout(TIMEOUT_SECONDS)
            connection.connect(str(self._folder / "stats"))
            connection.sendall(b"show stat\n")
            return [row for row in csv.DictReader(reply) if row["svname"].startswith("node")]

    def _has_checked_every_node(self):
        assert self._process.poll() is None, self.log()
        try:
            return all("INI" not in row["check_status"] for row in self._nodes())
        except (ConnectionError, FileNotFoundError):
            return False
