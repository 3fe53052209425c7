import pytest

from crash.kill_loop import KillLoop
from crash.model import WhenFull


@pytest.fixture(params=["tmpfs", "disk", "disk_always", "forced_dax"])
def medium(request):
    return request.param


@pytest.fixture
def pool(request, medium):
    return request.getfixturevalue("disk_pool" if medium.startswith("disk") else "tmpfs_pool")


@pytest.fixture
def environment(medium):
    return {"PMEM_IS_PMEM_FORCE": "1"} if medium == "forced_dax" else {}


@pytest.fixture
def new_kill_loop(new_server, pool, environment, engine, medium, rng):
    """On the smallest pool, where the index resizes and the cleaner laps soonest."""
    def make(when_full, medium_keys):
        flags = ["-m", 4, "-t", 3, "--index", engine, "--rehash-threads", 2]
        if when_full is WhenFull.REFUSES:
            flags.append("-M")
        if medium == "disk_always":
            flags += ["--durability", "always"]
        return KillLoop(lambda path: new_server("-e", path, *flags, environment=environment),
                        pool, medium.removesuffix("_always"), when_full, medium_keys, rng)

    return make
