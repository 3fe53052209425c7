"""A guest that runs Debian under systemd, and takes commands."""

import shutil
import subprocess
from pathlib import Path

from support.client import connect_tcp
from support.server import HOST
from vm.guest import Guest

# `./dev test-vm` makes it, with the libraries that the package depends on.
ARCHIVE = Path(__file__).parents[2] / "build/guest-system.tar"

SHELL = r"""IFS= read -rd '' script; bash -ec "$script" </dev/null; printf '\0%s' $?"""

# A shell for each connection, on the one address and port that lead into the guest.
UNITS = {
    "shell.socket": """[Socket]
ListenStream=10.0.2.15:11211
Accept=yes
""",
    "shell@.service": """[Service]
ExecStart=/bin/bash /root/shell.sh
StandardInput=socket
""",
    "announce.service": """[Unit]
After=multi-user.target
[Service]
ExecStart=/bin/sh -c 'echo the system is up >/dev/console'
""",
}


class Debian:
    """`files` are put in /root."""

    def __init__(self, folder, initramfs, files):
        system = folder / "system"
        system.mkdir()
        subprocess.run(["tar", "--extract", "--exclude=./dev/*", "--file", ARCHIVE], cwd=system,
                       check=True)
        for file in files:
            shutil.copy(file, system / "root")
        (system / "root/shell.sh").write_text(SHELL)
        units = system / "etc/systemd/system"
        for name, text in UNITS.items():
            (units / name).write_text(text)
        for name in "shell.socket", "announce.service":
            (units / "multi-user.target.wants" / name).symlink_to(f"../{name}")
        (units / "serial-getty@ttyS0.service").symlink_to("/dev/null")
        self.guest = Guest(folder, initramfs, "system", system=system)

    def boot(self):
        self.guest.boot(until="the system is up")

    def __call__(self, script):
        """The output of a script, all of whose commands must work."""
        with connect_tcp(HOST, self.guest.port) as connection:
            connection.sendall(script.encode() + b"\0")
            output, _, status = connection.makefile().read().rpartition("\0")
        assert status == "0", output
        return output.strip()
