"""Each folder includes only the layers below it, and the server sees only the store's front."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
# From the bottom up. The folders of one layer do not know each other.
CORE_LAYERS = [["base"], ["pool"], ["index", "log"], ["tier"], ["catalog"],
               ["cleaner", "paging", "recovery"], ["sizing"], [""], ["maintenance"]]


def sources_of(folder, pattern="**/*"):
    found = [path for path in (ROOT / folder).glob(pattern) if path.suffix in (".h", ".cpp")]
    assert found
    return found


def includes_of(paths):
    return {name for path in paths for name in re.findall(r'#include "(.*)"', path.read_text())}


@pytest.mark.parametrize("folder", [name for layer in CORE_LAYERS for name in layer])
def test_a_folder_of_the_store_includes_only_those_below_it(folder):
    height = next(number for number, layer in enumerate(CORE_LAYERS) if folder in layer)
    allowed = {folder, *(name for layer in CORE_LAYERS[:height] for name in layer)}
    names = includes_of(sources_of(f"core/{folder}", "**/*" if folder else "*"))
    assert {name for name in names if not name.startswith("core/")
            or "".join(Path(name).parts[1:-1][:1]) not in allowed} == set()


@pytest.mark.parametrize("folder, allowed", [
    ("protocol", ("protocol/",)), ("client", ("client/", "protocol/")),
    ("server", ("server/", "protocol/", "core/"))])
def test_nothing_points_back_at_the_top_level(folder, allowed):
    assert {name for name in includes_of(sources_of(folder))
            if not name.startswith(allowed)} == set()


def test_the_server_does_not_reach_behind_the_store():
    assert [path.name for path in sources_of("server")
            if re.search(r"catalog|cleaner\(\)", path.read_text(), re.IGNORECASE)] == []
