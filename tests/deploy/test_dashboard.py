"""The Grafana dashboard's queries, put to a real Prometheus that scrapes a real group."""

import contextlib
import itertools
import json
import math
import re
import shutil

import pytest

from deploy.installed import SOURCE
from deploy.prometheus import Prometheus
from support.etcd import Etcd
from support.metrics import fetch, scrape
from support.server import HOST, Server, reserve_port
from support.tier import store_in_tier, tier_flags, values_of
from support.waiting import wait_until

DASHBOARD = json.loads((SOURCE / "deploy/grafana/dashboard.json").read_text())
PANELS = [panel for panel in DASHBOARD["panels"] if panel["type"] != "row"]
VARIABLES = {variable["name"]: variable for variable in DASHBOARD["templating"]["list"]}


def start_node(role, metrics_port, etcd, folder, cleanup):
    server = cleanup.enter_context(contextlib.closing(Server(
        *tier_flags(folder / f"{role}.pool"), *etcd.flags, "--group", "shop", "--lease", "1s",
        "--metrics", metrics_port)))
    server.flags += ["--advertise", f"{HOST}:{server.port}"]
    server.start()
    wait_until(lambda: fetch(metrics_port, f"/{role}")[0] == 200, f"there is a {role}")
    return server


def make_traffic(client, in_tier):
    """Three gets in four hit, and one key is hot."""
    small = values_of(2000, size=50, prefix=b"small")
    client.set_many(small)
    assert client.get_many(in_tier) == in_tier
    for keys in small, values_of(2000, size=50, prefix=b"absent"):
        client.get_many(keys)
    client.ask(b"get small:0\r\n" * (4000 - len(in_tier)))


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory):
    """Its first instance is the primary."""
    with contextlib.ExitStack() as cleanup:
        folder = tmp_path_factory.mktemp("group")
        cleanup.callback(shutil.rmtree, folder)
        ports = [cleanup.enter_context(reserve_port()).getsockname()[1] for _ in range(2)]
        prometheus = Prometheus(ports, folder, cleanup)
        etcd = cleanup.enter_context(contextlib.closing(Etcd()))
        client = start_node("primary", ports[0], etcd, folder, cleanup).connect()
        in_tier = values_of(50)
        store_in_tier(client, in_tier)
        start_node("replica", ports[1], etcd, folder, cleanup)
        # A rate needs a sample from before the traffic.
        prometheus.wait_for_scrapes(1)
        make_traffic(client, in_tier)
        wait_until(lambda: scrape(ports[0])['stillcached_hot_key_share_ratio{of="requests"}'],
                   "the hot key stands out")
        prometheus.wait_for_scrapes(2)
        yield prometheus


def expanded(text, values):
    """As Grafana writes a variable that has several values."""
    for name, chosen in values.items():
        pattern = "|".join(re.escape(value).replace("\\", "\\\\") for value in chosen)
        text = text.replace(f"${name}", f"({pattern})")
    return text.replace("$__rate_interval", "5m")


@pytest.fixture(scope="module")
def all_values(prometheus):
    """What each variable's own query offers."""
    values = {}
    for name, variable in VARIABLES.items():
        if variable["type"] == "query":
            call = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"])
            values[name] = prometheus.label_values(expanded(call[1], values), call[2])
    return values


@pytest.fixture
def shown(prometheus, all_values):
    """Returns the value of each line of a panel, by its legend."""
    def show(panel, **chosen):
        lines = {}
        for target in panel["targets"]:
            for labels, value in prometheus.query(expanded(target["expr"], all_values | chosen)):
                legend = re.sub(r"{{(\w+)}}", lambda name: labels[name[1]], target["legendFormat"])
                assert legend not in lines
                lines[legend] = value
        return lines

    return show


def titled(title):
    [panel] = [panel for panel in PANELS if panel["title"] == title]
    return panel


def test_the_variables_offer_the_servers(prometheus, all_values):
    assert all_values == {"job": ["stillcached"], "instance": sorted(prometheus.instances)}


@pytest.mark.parametrize("panel", PANELS, ids=lambda panel: panel["title"])
def test_each_query_gives_finite_data_of_the_chosen_servers(shown, panel):
    for target in panel["targets"]:
        lines = shown({"targets": [target]})
        assert lines and all(map(math.isfinite, lines.values())), (target["expr"], lines)
    assert shown(panel, instance=["another"]) == shown(panel, job=["another"]) == {}


def test_the_panels_show_what_happened(prometheus, shown):
    primary, replica = prometheus.instances
    assert shown(titled("Nodes down")) == {"Nodes down": 0}
    assert shown(titled("Hit ratio by node")) == {primary: pytest.approx(0.75, abs=0.05)}
    causes = shown(titled("Why gets miss (estimate)"))
    assert max(causes, key=causes.get) == "never_stored"
    assert shown(titled("Hottest key's share (estimate)"))[f"{primary} requests"] > 0.1
    sizes = shown(titled("Would more memory help? (estimate)"))
    assert len(sizes) == 9 and all(0 < ratio <= 1 for ratio in sizes.values())
    assert 0 < shown(titled("Memory used"))[primary] < 1
    assert shown(titled("Tier traffic"))["read"] > 0
    assert shown(titled("Roles")) == {primary: 2, replica: 1}
    assert shown(titled("Replica lag")).keys() == {replica}


def test_a_title_says_if_its_panel_is_an_estimate():
    for panel in PANELS:
        is_sampled = re.search("_estimated_|miss_share|_hot_key_", json.dumps(panel["targets"]))
        assert panel["title"].endswith("(estimate)") == bool(is_sampled), panel["title"]


def test_everything_asks_the_chosen_data_source():
    assert VARIABLES["datasource"]["type"] == "datasource"
    for asker in *PANELS, VARIABLES["job"], VARIABLES["instance"]:
        assert asker["datasource"] == {"type": "prometheus", "uid": "${datasource}"}


def test_each_panel_has_an_id_and_a_place_of_its_own():
    panels = DASHBOARD["panels"]
    assert len({panel["id"] for panel in panels}) == len(panels)
    cells = [cell for place in (panel["gridPos"] for panel in panels)
             for cell in itertools.product(range(place["x"], place["x"] + place["w"]),
                                           range(place["y"], place["y"] + place["h"]))]
    assert len(set(cells)) == len(cells) and max(x for x, _ in cells) < 24
