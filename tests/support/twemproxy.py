"""Runs twemproxy with the configuration that is shipped, and with the test's addresses in it."""

import contextlib
import socket
import subprocess
from pathlib import Path

from support.server import HOST
from support.waiting import TIMEOUT_SECONDS, wait_until

CONFIGURATION = Path(__file__).parents[2] / "deploy/nutcracker.yml"


@contextlib.contextmanager
def twemproxy(node_ports, folder, spare_port):
    """Shards over up to three nodes, and yields the port for clients."""
    port = spare_port()
    text = CONFIGURATION.read_text()
    changes = {"127.0.0.1:22122": f"{HOST}:{port}",
               "timeout: 1000": f"timeout: {TIMEOUT_SECONDS}000"}
    for number, node_port in enumerate(node_ports, 1):
        changes[f"192.0.2.{number}:11211"] = f"{HOST}:{node_port}"
    for example, own in changes.items():
        assert example in text
        text = text.replace(example, own)
    lines = [line for line in text.splitlines(keepends=True) if "192.0.2" not in line]
    (folder / "ring.yml").write_text("".join(lines))

    def is_listening():
        assert process.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex((HOST, port)) == 0

    with subprocess.Popen(["/usr/sbin/nutcracker", "-c", folder / "ring.yml", "-a", HOST,
                           "-s", str(spare_port())]) as process:
        try:
            wait_until(is_listening, "twemproxy listens")
            yield port
        finally:
            process.kill()
