"""Fixtures of the black-box tests. Whatever a test starts or creates ends with it.

STILLCACHED_BIN names the folder of the programs; the default is build/release/bin.
"""

import contextlib
import os
import random
import subprocess
import tempfile
from pathlib import Path

import pytest

pytest.register_assert_rewrite("support", "crash", "deploy", "formats", "media", "vm")

from support.faults import Faults  # noqa: E402 (must follow the registration)
from support.manager import Manager  # noqa: E402
from support.server import ENGINES, HOST, Server, reserve_port  # noqa: E402


@pytest.fixture
def cleanup():
    """One stack for all, so that servers end before their folders go."""
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def new_server(cleanup):
    """Makes a Server that is not yet started."""
    return lambda *flags, **options: cleanup.enter_context(
        contextlib.closing(Server(*flags, **options)))


@pytest.fixture
def start_server(new_server):
    return lambda *flags, **options: new_server(*flags, **options).start()


@pytest.fixture
def server(start_server):
    return start_server()


@pytest.fixture
def client(server):
    return server.connect()


@pytest.fixture(params=os.environ.get("STILLCACHED_ENGINES", "").split() or ENGINES)
def engine(request):
    return request.param


@pytest.fixture
def refusal(new_server):
    """Runs a command line that must fail, and returns its one line."""
    def run(*flags, **options):
        server = new_server(*flags, **options)
        status, output = server.run_to_exit()
        assert status > 0 and output == ""
        [line] = server.log().splitlines()
        assert line.startswith("stillcached: ")
        return line

    return run


def _new_folder(cleanup, parent):
    made = tempfile.TemporaryDirectory(prefix="stillcached-test-", dir=parent)
    return Path(cleanup.enter_context(made))


@pytest.fixture
def folder(cleanup):
    return _new_folder(cleanup, None)


@pytest.fixture
def faults(cleanup):
    return Faults(_new_folder(cleanup, None))


@pytest.fixture
def manager(cleanup, folder):
    return cleanup.enter_context(contextlib.closing(Manager(folder / "notify")))


@pytest.fixture
def pool(cleanup):
    """A path for a pool, in an empty folder."""
    return _new_folder(cleanup, None) / "cache.pool"


@pytest.fixture
def tmpfs_pool(cleanup):
    return _new_folder(cleanup, "/dev/shm") / "cache.pool"


@pytest.fixture
def disk_pool(cleanup):
    """Not in /tmp, which is often a tmpfs."""
    kind = subprocess.check_output(["stat", "--file-system", "--format=%T", "/var/tmp"], text=True)
    if kind.strip() in ("tmpfs", "ramfs"):
        pytest.skip("/var/tmp is not on a disk")
    return _new_folder(cleanup, "/var/tmp") / "cache.pool"


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    """NAME.pem and NAME.key for each name. All but the stranger's are signed by the authority."""
    folder = tmp_path_factory.mktemp("certificates")
    for name in "authority", "stranger", "server", "renewed", "client":
        signer = [] if name in ("authority", "stranger") else [
            "-CA", "authority.pem", "-CAkey", "authority.key", "-addext",
            f"subjectAltName=IP:{HOST}"]
        subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                        "ec_paramgen_curve:P-256", "-noenc", "-subj", f"/CN={name}", "-keyout",
                        f"{name}.key", "-out", f"{name}.pem", *signer],
                       cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture
def spare_port(cleanup):
    """Returns another port each time, which refuses connections until somebody listens there."""
    return lambda: cleanup.enter_context(reserve_port()).getsockname()[1]


@pytest.fixture
def rng(request):
    """Seeded by the test's name and STILLCACHED_SEED, which a failure shows."""
    seed = os.environ.get("STILLCACHED_SEED", "1")
    print(f"STILLCACHED_SEED={seed}")
    return random.Random(f"{seed} {request.node.name}")
