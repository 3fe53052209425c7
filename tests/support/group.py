"""Runs a group of real nodes under a real etcd, with a proxy in each link that a test may cut."""

import contextlib
import os
import signal
import tempfile
import time
import uuid
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from support.cli import Cli
from support.client import Client, connect_tcp
from support.link_proxy import LinkProxy
from support.metrics import fetch
from support.replication import NOT_IN_SYNC, READ_ONLY
from support.server import HOST, Server, reserve_port
from support.waiting import wait_until

TOO_FEW_IN_SYNC = b"SERVER_ERROR too few nodes in sync"
POLL_SECONDS = 0.03


class Disturbed(Exception):
    """A stall of the machine has changed the group, so the test cannot make the case it wants."""


class Refused(ConnectionError):
    """The node's role does not allow the request, which has had no effect."""


def require(condition, what):
    """For what a stall may make untrue. Whatever must hold in any case is asserted instead."""
    if not condition:
        raise Disturbed(f"it is not so that {what}")


def wait_for(find, what):
    """Returns the first true result of `find`. It polls slowly, since failovers take seconds."""
    found = None

    def has_found():
        nonlocal found
        found = find()
        if not found:
            time.sleep(POLL_SECONDS)
        return found

    wait_until(has_found, what)
    return found


class GroupClient(Client):
    """Raises ConnectionError for what a failover may do to a client."""

    def read_line(self, ending=b"\r\n"):
        line = super().read_line(ending)
        if line in (READ_ONLY, NOT_IN_SYNC, TOO_FEW_IN_SYNC):
            raise Refused(line)
        return line

    def replication(self):
        """A node serves a moment before its other statistics show that. This hides the moment."""
        status = self.stats("replication")
        if status["serves_as"] != status["role"]:
            status["serves_as"] = "nothing"
        return status | {"trouble": unquote(status.get("trouble", ""))}

    def rest(self):
        """All that arrives until the connection is closed or reset."""
        with contextlib.suppress(ConnectionError):
            while True:
                self._receive()
        return self.read(len(self._received))

    def _receive(self):
        data = self.socket.recv(1 << 18)
        if not data:
            raise ConnectionResetError("the server has closed the connection")
        self._received += data


class Node(Server):
    """Clients use `port`. The other nodes come through `peer_link`, which thus carries this node's
    stream while it is the primary. It reaches each member of etcd through one of `etcd_links`."""

    def __init__(self, group, name, cleanup):
        super().__init__()
        self.name = name
        self.pool = group.folder / f"{name}.pool"
        self.own_flags = ["-m", 16]
        self.is_paused = False
        self.metrics_port = cleanup.enter_context(reserve_port()).getsockname()[1]
        self._group, self._cleanup = group, cleanup
        self._earlier_logs = ""
        self.peer_link = self._new_link(self.port)
        self.etcd_links = [self._new_link(member.port) for member in group.etcd.members]

    def __repr__(self):
        return self.name

    @property
    def address(self):
        return f"{HOST}:{self.peer_link.port}"

    @property
    def is_running(self):
        return self._process is not None and not self.is_paused

    def spawn(self):
        urls = [member.url.replace(f":{member.port}", f":{link.port}")
                for member, link in zip(self._group.etcd.members, self.etcd_links)]
        self.flags = ["-e", self.pool, "-t", 2, "--etcd", ",".join(urls), "--advertise",
                      self.address, "--metrics", self.metrics_port, *self._group.flags,
                      *self.own_flags]
        self._earlier_logs = self.all_logs()
        super().spawn()

    def all_logs(self):
        return self._earlier_logs + (self.log() if self._log else "")

    def kill(self):
        super().kill()
        self.is_paused = False

    def pause(self):
        os.kill(self.pid, signal.SIGSTOP)
        os.waitid(os.P_PID, self.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
        self.is_paused = True

    def resume(self):
        os.kill(self.pid, signal.SIGCONT)
        self.is_paused = False

    def isolate(self, *directions):
        """Cuts a primary off from its replicas and from etcd. Its clients still reach it."""
        for link in self.peer_link, *self.etcd_links:
            link.cut(*directions)

    def recover(self):
        """Undoes a kill, a stop, a pause or a cut."""
        for link in self.peer_link, *self.etcd_links:
            link.heal()
        if self.is_paused:
            self.resume()
        elif not self.is_running:
            self.start()

    def move(self):
        """Gives a node that is down a new address. Nothing answers at the old one."""
        self.peer_link.refuse()
        self.peer_link = self._new_link(self.port)

    def dial(self):
        """A client that the caller closes."""
        return self._group.make_client(connect_tcp(HOST, self.port))

    def client(self):
        """A client that outlasts the process, and is closed with the group."""
        return self._cleanup.enter_context(contextlib.closing(self.dial()))

    def replication(self):
        """Asks again if a term ends meanwhile, which closes every connection."""
        def ask():
            assert self._process.poll() is None, self.log()
            with contextlib.suppress(OSError), contextlib.closing(self.dial()) as client:
                return client.replication()

        return wait_for(ask, f"{self} answers")

    def serves_as(self):
        return self.replication()["serves_as"]

    def health(self):
        """The statuses of /primary and /replica."""
        return tuple(fetch(self.metrics_port, path)[0] for path in ("/primary", "/replica"))

    def cli(self):
        return Cli("--server", f"{HOST}:{self.port}", *self._group.cli_options)

    def wait_for_trouble(self, text):
        """Returns once the node gives this reason for not serving. It must not lead meanwhile."""
        def has_trouble():
            status = self.replication()
            assert status["serves_as"] != "primary"
            return text in status["trouble"]

        wait_for(has_trouble, f"{self} says {text!r}")

    def _new_link(self, port):
        return self._cleanup.enter_context(contextlib.closing(LinkProxy(port)))


class State(NamedTuple):
    """What etcd has."""
    term: int
    members: list  # the in-sync set, with the primary first


class Group:
    """The nodes are not yet started. `flags` are for all of them. `make_client` turns a socket into
    a GroupClient, and `cli_options` go to stillcache: both are for logins and TLS."""

    def __init__(self, etcd, *flags, lease, mode="sync", size=3, make_client=GroupClient,
                 cli_options=()):
        self.etcd, self.lease = etcd, lease
        self.make_client, self.cli_options = make_client, cli_options
        name = uuid.uuid4().hex[:8]
        self.prefix = f"/stillcached/{name}/"
        self.flags = ["--group", name, "--lease", lease, "--replication", mode,
                      *etcd.access_flags, *flags]
        with contextlib.ExitStack() as stack:
            self.folder = Path(stack.enter_context(
                tempfile.TemporaryDirectory(prefix="stillcached-test-", dir="/dev/shm")))
            self.nodes = [Node(self, f"node{number}", stack) for number in range(size)]
            self._cleanup = stack.pop_all()

    def start(self):
        """Brings back whatever is down or cut, and returns what `settle` does."""
        for node in self.nodes:
            node.recover()
        return self.settle()

    def running(self):
        return [node for node in self.nodes if node.is_running]

    def state(self):
        words = [word.split("=") for word in
                 (self.etcd.get(self.prefix + "state") or b"term=0").decode().split()]
        by_address = {node.address: node for node in self.nodes}
        return State(int(dict(words)["term"]), [by_address.get(value.split(",")[2])
                                                for name, value in words if name == "member"])

    def primary(self, among=None):
        """Waits until a node serves as the primary."""
        return wait_for(lambda: next((node for node in among or self.running()
                                      if node.serves_as() == "primary"), None), "a node is primary")

    def settle(self):
        """Waits until all running nodes are in sync. Returns them, with the primary first."""
        def settled():
            statuses = {node: node.replication() for node in self.running()}
            nodes = sorted(statuses, key=lambda node: statuses[node]["serves_as"])
            first, *others = (statuses[node] for node in nodes)
            return (first["serves_as"] == "primary" and first["in_sync_nodes"] == len(nodes)
                    and all((other["serves_as"], other["term"]) == ("replica", first["term"])
                            for other in others) and nodes)

        return wait_for(settled, "all nodes are in sync")

    def successor_of(self, lost):
        """Waits for a failover from a primary that is dead, paused or cut off."""
        others = [node for node in self.running() if node is not lost]

        def successor():
            require(set(self.state().members) & set(others), "a node in sync is left")
            return next((node for node in others if node.serves_as() == "primary"), None)

        return wait_for(successor, f"a node has succeeded {lost}")

    def primary_client(self, node=None):
        """What it reads comes from a primary, since the end of the term closes it."""
        client = (node or self.primary()).client()
        require(client.replication()["serves_as"] == "primary", "the primary has kept its role")
        return client

    def close(self):
        """Prints the logs, which pytest shows after a failure. The primary stops last."""
        def stop(node):
            try:
                if node.is_paused:
                    node.kill()
                if node.is_running:
                    node.recover()
                    node.stop()
            finally:
                print(f"--- {node} at {node.address}\n{node.all_logs()}")
                node.close()

        with self._cleanup as stack:
            for node in sorted(self.nodes, key=_is_likely_primary, reverse=True):
                stack.callback(stop, node)


def assert_all_have(group, items, absent=()):
    """Brings all nodes back. Each must have these values, under the same CAS ids."""
    first, *others = (node.client().gets_many([*items, *absent]) for node in group.start())
    assert first.keys() == items.keys()
    assert [key for key, hit in first.items() if hit.value != items[key]] == []
    assert all(other == first for other in others)


def _is_likely_primary(node):
    log = node.log() if node.is_running else ""
    return log.rfind("this node is the primary") > log.rfind("catching up with")
