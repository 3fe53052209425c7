"""Runs a group on loopback for trying it out: etcd, three nodes, and HAProxy in front of them.
Ctrl-C stops them all and deletes their data. Other flags, such as --replication sync, go to the
nodes."""

from __future__ import annotations

import argparse
import contextlib
import os
import shlex
import signal
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from layout import Cluster
from programs import HOST, ClusterError, Ports, Program

DEFAULT_BIN = Path(__file__).resolve().parents[2] / "build/release/bin"
START_SECONDS = 60
POLL_SECONDS = 0.1
# Each node gets its own value of these, or could not be supervised with them.
RESERVED_FLAGS = ("-e", "--memory-file", "-l", "--listen", "-s", "--unix-socket", "-d", "--daemon",
                  "--metrics", "--etcd", "--group", "--advertise", "--replica-of")


class Stopped(Exception):
    pass


class StopRequest:
    """A signal takes effect only in `sleep`, so it never interrupts a start or the clean-up."""

    def __init__(self) -> None:
        self._has_arrived = False
        for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
            signal.signal(number, self._note)

    def _note(self, *_: object) -> None:
        self._has_arrived = True

    def sleep(self) -> None:
        time.sleep(POLL_SECONDS)
        if self._has_arrived:
            raise Stopped


def say(text: str) -> None:
    print(text, flush=True)


def start(cluster: Cluster, stop: StopRequest) -> dict[str, str | None]:
    """Returns the role of each node."""
    started: list[Program] = []
    roles: dict[str, str | None] = {}

    def start_until(programs: list[Program], is_ready: Callable[[], bool], goal: str) -> None:
        for program in programs:
            program.start()
            started.append(program)
        deadline = time.monotonic() + START_SECONDS
        while not is_ready():
            stop.sleep()
            for program in started:
                if ending := program.how_it_ended():
                    raise ClusterError(f"{program.name} {ending}{program.end_of_log()}")
            if time.monotonic() > deadline:
                logs = "".join(program.end_of_log() for program in programs)
                raise ClusterError(f"waited {START_SECONDS} s in vain for {goal}{logs}")

    def is_complete() -> bool:
        roles.update({node.name: node.role() for node in cluster.nodes})
        return sorted(map(str, roles.values())) == ["primary", "replica", "replica"]

    start_until([cluster.etcd], cluster.etcd.is_healthy, "etcd")
    start_until([*cluster.nodes], is_complete, "a primary and two replicas in sync")
    start_until([cluster.haproxy], cluster.haproxy.knows_the_roles, "HAProxy to find the nodes")
    return roles


def describe(cluster: Cluster, roles: dict[str, str | None], client: Path) -> str:
    proxy = cluster.haproxy
    rows = [("", "role", "address", "metrics", "pid", "log")]
    rows += [(node.name, str(roles[node.name]), f"{HOST}:{node.port}",
              f"{HOST}:{node.metrics_port}", str(node.pid), str(node.log))
             for node in cluster.nodes]
    others: list[tuple[Program, int]] = [(cluster.etcd, cluster.etcd.port), (proxy, proxy.port)]
    rows += [(other.name, "", f"{HOST}:{port}", "", str(other.pid), str(other.log))
             for other, port in others]
    table = "\n".join("  {:8} {:8} {:16} {:16} {:8} {}".format(*row) for row in rows)
    primary = next(node for node in cluster.nodes if roles[node.name] == "primary")
    shortest = min(os.path.relpath(client), str(client), key=len)
    command = f"{shlex.quote(os.path.join('.', shortest))} --server {HOST}:{proxy.port}"
    return f"""\
Clients connect to {HOST}:{proxy.port}. Reads that may lag can go to {HOST}:{proxy.replica_port}.

{table}

Try, in another terminal:
  {command} set greeting hello
  {command} group
  kill -KILL {primary.pid}    # the primary; a replica takes over
  {command} get greeting

Ctrl-C stops the cluster and deletes its data."""


def supervise(cluster: Cluster, roles: dict[str, str | None], restart_seconds: float,
              stop: StopRequest) -> None:
    """Restarts what has ended, and reports each new role, until a signal arrives."""
    restart_times: dict[Program, float] = {}
    while True:
        stop.sleep()
        for program in cluster.programs:
            if program not in restart_times:
                if ending := program.how_it_ended():
                    say(f"{program.name} {ending}; it restarts in {restart_seconds:g} s")
                    restart_times[program] = time.monotonic() + restart_seconds
            elif time.monotonic() >= restart_times[program]:
                del restart_times[program]
                program.start()
                say(f"{program.name} has restarted, with pid {program.pid}")
        for node in cluster.nodes:
            role = node.role()
            if role and role != roles[node.name]:
                say(f"{node.name} is {'the primary' if role == 'primary' else 'a replica in sync'}")
            roles[node.name] = role


def parse_arguments() -> tuple[argparse.Namespace, list[str]]:
    parser = argparse.ArgumentParser(prog="./dev cluster", description=__doc__, allow_abbrev=False)
    parser.add_argument("-p", "--port", type=int, default=11211,
                        help="the port for clients; the others follow it, and free ports replace "
                             "those that are taken (default: %(default)s)")
    parser.add_argument("--restart-after", type=float, default=15, metavar="SECONDS",
                        help="how long a process that has ended stays down (default: %(default)s)")
    options, flags = parser.parse_known_args()
    for flag in flags:
        name = flag.partition("=")[0] if flag.startswith("--") else flag[:2]
        if name in RESERVED_FLAGS:
            parser.error(f"{name} cannot be passed on: the cluster decides where its nodes run")
    return options, flags


def main() -> int:
    options, flags = parse_arguments()
    programs = Path(os.environ.get("STILLCACHED_BIN", DEFAULT_BIN)).absolute()
    stop = StopRequest()
    try:
        with contextlib.ExitStack() as cleanup:
            folder = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="stillcached-"))
            cluster = Cluster(programs / "stillcached", flags, Ports(options.port, cleanup),
                              Path(folder), cleanup)
            roles = start(cluster, stop)
            say(describe(cluster, roles, programs / "stillcache"))
            supervise(cluster, roles, options.restart_after, stop)
    except Stopped:
        pass
    except (ClusterError, OSError) as error:
        print(f"cluster: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
