"""Makes a server's disk, clock and workers misbehave, through the library built from faults.cpp."""

import contextlib

from support.server import PROGRAM

LIBRARY = PROGRAM.parents[1] / "tests/libfaults.so"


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

    def deny(self, system_call):
        """io_uring_setup or io_uring_enter, to the servers that start from now on."""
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
