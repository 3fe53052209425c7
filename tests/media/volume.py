"""A real file system on a loop device, over an image that belongs to the test."""

import fcntl
import os
import shutil
import struct
import subprocess
from pathlib import Path

import pytest

from support.server import IS_ROOT

MIB = 1 << 20
# The least that each takes, with room for a few pools. The images are sparse.
SIZES_MIB = {"ext4": 64, "xfs": 300, "btrfs": 256}
# ext4 and XFS share these.
IOC_SHUTDOWN, NO_LOG_FLUSH = 0x8004587d, 2
_PATH = os.environ["PATH"] + ":/usr/sbin:/sbin"


def run(program, *arguments):
    done = subprocess.run([shutil.which(program, path=_PATH) or program, *map(str, arguments)],
                          capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def require_program(program):
    if not shutil.which(program, path=_PATH):
        pytest.skip(f"{program} is not installed")


def run_or_skip(why, program, *arguments):
    """For the step that a container or a kernel may not allow."""
    if not IS_ROOT:
        pytest.skip(f"{why}: it takes root")
    require_program(program)
    try:
        return run(program, *arguments)
    except AssertionError as error:
        pytest.skip(f"{why}: {error}")


class Volume:
    """Is mounted at `path` until `cleanup` unwinds."""

    def __init__(self, cleanup, folder, kind):
        require_program(f"mkfs.{kind}")
        self._kind = kind
        self._image = folder / f"{kind}.img"
        self.path = folder / kind
        self.path.mkdir()
        self.pool = self.path / "cache.pool"
        with self._image.open("wb") as image:
            image.truncate(SIZES_MIB[kind] * MIB)
        run(f"mkfs.{kind}", "-q", *(["-b", 4096] if kind == "ext4" else []), self._image)
        self._device = run_or_skip("no loop device", "losetup", "--find", "--show", self._image)
        cleanup.callback(run, "losetup", "--detach", self._device)
        run_or_skip(f"cannot mount {kind}", "mount", "-t", kind, self._device, self.path)
        cleanup.callback(lambda: self.path.is_mount() and self.unmount())

    def mount(self):
        run("mount", "-t", self._kind, self._device, self.path)

    def unmount(self):
        run("umount", self.path)

    def fail(self):
        """As when a disk is pulled: nothing more is written, and the dirty pages are lost."""
        descriptor = os.open(self.path, os.O_RDONLY | os.O_DIRECTORY)
        try:
            # On any other file system this would be a disaster.
            assert os.fstat(descriptor).st_dev == os.stat(self._device).st_rdev
            backing = Path("/sys/block", Path(self._device).name, "loop/backing_file").read_text()
            assert self._image.samefile(backing.rstrip("\n"))
            fcntl.ioctl(descriptor, IOC_SHUTDOWN, struct.pack("I", NO_LOG_FLUSH))
        finally:
            os.close(descriptor)

    def make_unreadable(self):
        """From now on, reading what is not cached is an I/O error."""
        os.truncate(self._image, 4096)
        run("losetup", "--set-capacity", self._device)

    def fill(self, leaving_mib=0):
        """Returns the file that takes the room."""
        filler = self.path / "filler"
        with filler.open("wb") as file:
            size, step = 0, 64 * MIB
            while step >= 4096:
                try:
                    os.posix_fallocate(file.fileno(), size, step)
                    size += step
                except OSError:
                    step //= 2
            if leaving_mib:
                file.truncate(size - leaving_mib * MIB)
        return filler


def drop_cached_pages(path):
    with path.open("rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
