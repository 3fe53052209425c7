"""Packs the guest's files: busybox, ndctl, the server, their libraries, and kernel modules."""

import lzma
import re
import shutil
import subprocess
from pathlib import Path

from support.server import PROGRAM

# `./dev test-vm` unpacks Debian's kernel package here.
KERNEL_ROOT = Path(__file__).parents[2] / "build/guest-kernel"
MODULES = ("virtio_pci", "virtio_net", "virtio_blk", "crc32c_generic", "ext4", "device_dax",
           "dax_pmem", "nd_pmem", "nd_e820")


def kernel():
    [image] = KERNEL_ROOT.glob("boot/vmlinuz-*")
    return image


def _output_of(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, **options).stdout


def _add_program(root, program):
    shutil.copy(program, root / "bin")
    for library in re.findall(r"(/\S+) \(0x", _output_of("ldd", program, text=True)):
        target = root / library.lstrip("/")
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(library, target)


def _add_modules(root):
    """Named so that they sort in the order in which they must be loaded."""
    version = kernel().name.removeprefix("vmlinuz-")
    _output_of("/sbin/depmod", "--basedir", KERNEL_ROOT, version)
    plan = _output_of("/sbin/modprobe", "--dirname", KERNEL_ROOT, "--set-version", version,
                      "--config", "/dev/null", "--show-depends", "--all", *MODULES, text=True)
    for number, path in enumerate(dict.fromkeys(re.findall(r"^insmod (\S+)", plan, re.MULTILINE))):
        content = Path(path).read_bytes()
        if path.endswith(".xz"):
            content = lzma.decompress(content)
        (root / f"modules/{number:02}.ko").write_bytes(content)


def build_initramfs(folder):
    root = folder / "root"
    for name in ("bin", "dev", "etc", "mnt", "modules", "proc", "sys", "tmp"):
        (root / name).mkdir(parents=True)
    (root / "etc/passwd").write_text("root:x:0:0::/:/bin/sh\n")
    shutil.copy(Path(__file__).with_name("init.sh"), root / "init")
    for program in (shutil.which("busybox"), shutil.which("ndctl"), PROGRAM):
        _add_program(root, program)
    _add_modules(root)
    names = "\n".join(str(path.relative_to(root)) for path in sorted(root.rglob("*")))
    archive = folder / "initramfs.cpio"
    archive.write_bytes(_output_of("cpio", "--create", "--format=newc", "--quiet", cwd=root,
                                   input=names.encode()))
    return archive
