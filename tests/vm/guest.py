"""A virtual machine that runs the server, and whose power can be cut.

Its RAM is a file, of which the kernel takes a part for persistent memory. Its network reaches
nothing: one loopback port of the host leads in.
"""

import subprocess
import time

from support.client import Client, connect_tcp
from support.server import HOST, reserve_port
from vm.initramfs import kernel

MIB = 1 << 20
RAM_MIB = 1024
MEDIUM_MIB = 128
SYSTEM_MIB = 2048
PMEM_START_MIB = 512
BOOT_SECONDS = 180


def _make_ext4(image, start_mib, size_mib, *options):
    subprocess.run(["/sbin/mkfs.ext4", "-q", "-F", "-b", "4096", "-E", f"offset={start_mib * MIB}",
                    *options, image, f"{size_mib}m"], check=True)


class Guest:
    """`medium` is fsdax, devdax or disk; or system, to boot the files of the folder `system`."""

    def __init__(self, folder, initramfs, medium, flags="", system=None):
        self._reservation = reserve_port()
        self.port = self._reservation.getsockname()[1]
        self.flags = flags
        self._console = folder / "console.txt"
        self._process = None
        self._parameters = (f"console=ttyS0 quiet panic=-1 nokaslr memmap={MEDIUM_MIB}M!"
                            f"{PMEM_START_MIB}M medium={medium}")
        ram, disk = folder / "ram.img", folder / "disk.img"
        disk_mib = SYSTEM_MIB if system else MEDIUM_MIB
        for image, size_mib in ((ram, RAM_MIB), (disk, disk_mib)):
            with image.open("wb") as file:
                file.truncate(size_mib * MIB)
        if medium == "fsdax":
            _make_ext4(ram, PMEM_START_MIB, MEDIUM_MIB)
        _make_ext4(disk, 0, disk_mib, *(["-d", system] if system else []))
        self._command = [
            "qemu-system-x86_64", "-nodefaults", "-display", "none", "-no-reboot",
            "-machine", "pc,memory-backend=ram", "-cpu", "max", "-smp", "2", "-m", f"{RAM_MIB}",
            "-object", f"memory-backend-file,id=ram,share=on,mem-path={ram},size={RAM_MIB}M",
            "-drive", f"file={disk},format=raw,if=virtio",
            "-nic", f"user,model=virtio-net-pci,restrict=on,hostfwd=tcp:{HOST}:{self.port}-:11211",
            "-kernel", kernel(), "-initrd", initramfs, "-serial", f"file:{self._console}"]

    def console(self):
        return self._console.read_text(errors="replace")

    def boot(self, checks=False, until="is listening on"):
        """Returns once the console shows `until`. With `checks`, `stillcached check` runs first."""
        self._console.write_text("")
        parameters = f'{self._parameters} flags="{self.flags}"' + (" checks=yes" if checks else "")
        self._process = subprocess.Popen([*self._command, "-append", parameters],
                                         stdin=subprocess.DEVNULL)
        deadline = time.monotonic() + BOOT_SECONDS
        while until not in self.console():
            assert self._process.poll() is None and time.monotonic() < deadline, self.console()
            time.sleep(0.1)

    def connect(self):
        return Client(connect_tcp(HOST, self.port))

    def cut_power(self):
        assert self._process.poll() is None, self.console()
        self._process.kill()
        self._process.wait()

    def close(self):
        if self._process:
            self._process.kill()
            self._process.wait()
        self._reservation.close()
