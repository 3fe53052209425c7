"""Makes a server's disk, clock and workers misbehave, through the library built from faults.cpp."""

import contextlib
from typing import NamedTuple

from support.server import PROGRAM

LIBRARY = PROGRAM.parents[1] / "tests/libfaults.so"


class Call(NamedTuple):
    kind: str  # read, write or sync
    offset: int
    size: int
    thread: str


class Faults:
    """Give `environment` to the server."""

    def __init__(self, folder):
        self._folder = folder
        self.environment = {"LD_PRELOAD": str(LIBRARY), "STILLCACHED_FAULTS": str(folder),
                            "ASAN_OPTIONS": "verify_asan_link_order=0"}

    def syncs_hang(self):
        return self._while_there("syncs_hang")

    def syncs_fail(self):
        return self._while_there("syncs_fail")

    def workers_hang(self):
        """Each does so when it next reads from a client."""
        return self._while_there("workers_hang")

    def locks_like_nfs(self):
        """An exclusive flock takes a descriptor that may write, as flock(2) says of NFS."""
        return self._while_there("locks_like_nfs")

    def locks_fail(self):
        return self._while_there("locks_fail")

    def bad_blocks_listed(self):
        """libpmemobj refuses to open a pool, as it does if the kernel lists a bad block in it."""
        return self._while_there("bad_blocks_listed")

    def file_fails(self, path, calls):
        """`calls` is reads, writes or syncs. It is for a tier: a pool is mapped, and makes none."""
        return self._while_linked(f"file_{calls}_fail", path)

    def file_hangs(self, path, calls):
        """`calls` may also be client_reads: those never time out, and compaction's go on."""
        return self._while_linked(f"file_{calls}_hang", path)

    def record_calls(self, path):
        """From now on, `calls` lists each read, write and sync of the file as it begins."""
        (self._folder / "calls").touch()
        (self._folder / "recorded_file").symlink_to(path)

    def calls(self, kind):
        lines = [line.split(" ") for line in (self._folder / "calls").read_text().split("\n")[:-1]]
        return [Call(kind, int(offset), int(size), thread)
                for word, offset, size, thread in lines if word == kind]

    def fail_once(self, what):
        """A submission to io_uring, or a past writeback. The result tells if that has happened."""
        trigger = self._folder / f"{what}_fails_once"
        trigger.touch()
        return lambda: not trigger.exists()

    def deny(self, system_call):
        """One of those in deny_system_calls, to the servers that start from now on."""
        (self._folder / f"deny_{system_call}").touch()

    def set_clock_offset(self, seconds):
        (self._folder / "next").symlink_to(str(seconds))
        (self._folder / "next").rename(self._folder / "clock_offset")

    @contextlib.contextmanager
    def _while_there(self, name):
        (self._folder / name).touch()
        try:
            yield
        finally:
            (self._folder / name).unlink()

    @contextlib.contextmanager
    def _while_linked(self, name, path):
        (self._folder / name).symlink_to(path)
        try:
            yield
        finally:
            (self._folder / name).unlink()
