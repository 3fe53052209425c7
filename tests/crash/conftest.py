import os

import pytest

from crash.kill_loop import KillLoop
from crash.model import LEAST_DEMOTED_BYTES, WhenFull
from support.server import ENGINES
from support.tier import tier_of


def pytest_collection_modifyitems(items):
    """Only a soak has time for every engine on every medium. Otherwise the default engine gets all
    of a test's media, and the others one each in turn."""
    def is_kept(item):
        case = getattr(getattr(item, "callspec", None), "params", {})
        if item.path.parent.name != "crash" or case["engine"] == ENGINES[0]:
            return True
        media = sorted({other.callspec.params["medium"] for other in items
                        if other.function is item.function})
        return case["medium"] == media[ENGINES.index(case["engine"]) % len(media)]

    if "STILLCACHED_KILLS" not in os.environ:
        items[:] = [item for item in items if is_kept(item)]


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
    """On the smallest pool, where the index resizes and the cleaner makes a full pass soonest."""
    def make(when_full, medium_keys, tier_size=None):
        flags = ["-m", 4, "-t", 3, "--index", engine, "--rehash-threads", 2]
        if when_full is WhenFull.REFUSES:
            flags.append("-M")
        if medium == "disk_always":
            flags += ["--durability", "always"]

        def make_server(path):
            # With this -I, pages are of 1 MiB.
            tier = ["-I", "512k", "-o", f"ext_path={tier_of(path)}:{tier_size},ext_page_size=1,"
                    f"ext_item_size={LEAST_DEMOTED_BYTES}"] if tier_size else []
            return new_server("-e", path, *flags, *tier, environment=environment)

        return KillLoop(make_server, pool, medium.removesuffix("_always"), when_full, medium_keys,
                        rng)

    return make
