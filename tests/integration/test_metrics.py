"""--metrics: Prometheus's page, the readiness probe, and the little HTTP server under both."""

import contextlib
import re
import socket
import subprocess
from pathlib import Path

import pytest

from support.client import connect_tcp
from support.etcd import Etcd
from support.metrics import fetch, scrape
from support.server import HOST
from support.waiting import wait_until

ROOT = Path(__file__).parents[2]
LATENCY = "stillcached_command_duration_seconds"
MAX_CONNECTIONS = 16
ODD_COUNTERS = ["memcached_slab_items_evicted_time_seconds", "memcached_slab_mem_requested_bytes",
                "memcached_uptime_seconds"]


@pytest.fixture
def port(spare_port):
    return spare_port()


@pytest.fixture
def server(start_server, port, tmpfs_pool):
    return start_server("--metrics", port, "-e", tmpfs_pool, "-m", 8, "-t", 2)


def commands(samples, command, status):
    return samples[f'memcached_commands_total{{command="{command}",status="{status}"}}']


def test_promtool_accepts_the_page(start_server, port, engine):
    client = start_server("--metrics", f"{HOST}:{port}", "--index", engine).connect()
    client.set(b"k", b"v")
    text = fetch(port, "/metrics")[1]
    assert f'engine="{engine}"' in text
    checked = subprocess.run(["promtool", "check", "metrics"], input=text, capture_output=True,
                             text=True)
    # The exporter has these three as counters, against the convention.
    assert sorted((checked.stdout + checked.stderr).splitlines()) == [
        f'{name} counter metrics should have "_total" suffix' for name in ODD_COUNTERS]


def test_the_exporters_metrics_are_there_with_their_types(client, port):
    client.set(b"k", b"v")
    client.get_many([b"k", b"missing"])
    types = dict(re.findall(r"^# TYPE (memcached_\w+) (\w+)$", fetch(port, "/metrics")[1], re.M))
    assert [name for name, kind in sorted(types.items())
            if (kind == "counter") != name.endswith("_total")] == ODD_COUNTERS
    samples = scrape(port)
    for command in "get", "set":
        labels = f'command="{command}",slab="1",status="hit"'
        assert samples[f"memcached_slab_commands_total{{{labels}}}"] == 1
    assert samples['memcached_slab_lru_hits_total{lru="cold",slab="1"}'] == 1
    assert samples['memcached_slab_items_tailrepairs_total{slab="1"}'] == 0
    assert samples["memcached_uptime_seconds"] > 0


def test_every_metric_of_the_tables_and_the_rules_is_served(start_server, port, certificates,
                                                            tmp_path, spare_port):
    # Some are shown only with TLS or a tier, and those of items only if there is one.
    server = start_server("--metrics", port, "-l", f"notls:{HOST}", "-Z", "-o",
                          f"ssl_chain_cert={certificates}/server.pem,"
                          f"ssl_key={certificates}/server.key,ext_path={tmp_path}/tier:16m")
    server.connect().set(b"k", b"v")
    served = {name.partition("{")[0] for name in scrape(port)}
    served.add("stillcached_index_resize_progress_ratio")  # only during a resize
    # Only the primary of a group has all those of replication.
    with contextlib.closing(Etcd()) as etcd:
        node_port, metrics_port = spare_port(), spare_port()
        start_server("-p", node_port, "--metrics", metrics_port, *etcd.flags, "--group", "metrics",
                     "--advertise", f"{HOST}:{node_port}", "--lease", "1s")
        wait_until(lambda: fetch(metrics_port, "/primary")[0] == 200, "the node is the primary")
        served |= {name.partition("{")[0] for name in scrape(metrics_port)}
    for source in "server/metrics/metric_names.h", "deploy/prometheus/alerts.yml":
        named = set(re.findall(r"\b(?:memcached|stillcached)_\w+", (ROOT / source).read_text()))
        assert len(named) > 5 and named - served == set()


def test_commands_are_counted_once_and_outlast_a_reset(server, client, port):
    client.set_many({b"a": b"1", b"b": b"2", b"c": b"3"})
    client.get_many([b"a", b"b", b"missing"])
    assert client.store(b"cas", b"a", b"x", cas=client.gets(b"a").cas) == b"STORED"
    assert client.store(b"cas", b"a", b"x", cas=1) == b"EXISTS"
    assert client.command(b"incr b 1") == b"3"
    assert client.command(b"delete c") == b"DELETED"
    stats = client.stats()
    assert client.command(b"stats reset") == b"RESET"

    samples = scrape(port)
    expected = {("set", "hit"): 3, ("get", "hit"): 3, ("get", "miss"): 1, ("cas", "hit"): 1,
                ("cas", "badval"): 1, ("incr", "hit"): 1, ("delete", "hit"): 1, ("decr", "hit"): 0}
    assert {labels: commands(samples, *labels) for labels in expected} == expected
    assert samples["memcached_up"] == 1
    assert samples["memcached_current_items"] == stats["curr_items"] == 2
    assert samples["memcached_current_bytes"] == stats["bytes"]
    assert samples["memcached_limit_bytes"] == 8 << 20


def test_the_histogram_has_every_command(server, client, port):
    client.set_many({b"%d" % number: b"v" for number in range(1000)})
    wait_until(lambda: scrape(port)[f"{LATENCY}_count"] >= 1000, "the last reply is counted")
    samples = scrape(port)
    buckets = [count for name, count in samples.items() if name.startswith(f"{LATENCY}_bucket")]
    assert buckets == sorted(buckets)
    assert buckets[-1] == samples[f"{LATENCY}_count"] == 1000
    assert samples[f"{LATENCY}_sum"] > 0


def test_the_histogram_includes_the_wait_for_a_sync(start_server, port, disk_pool, faults):
    server = start_server("--metrics", port, "-e", disk_pool, "-m", 8, "--durability", "always",
                          environment=faults.environment)
    client = server.connect()
    with faults.syncs_hang():
        client.send(b"set k 0 0 1\r\nv\r\n")
        wait_until(lambda: scrape(port)["stillcached_pool_held_replies_total"] > 0, "it is held")
        held_at = scrape(port)["memcached_time_seconds"]
        wait_until(lambda: scrape(port)["memcached_time_seconds"] >= held_at + 2, "a second passes")
    assert client.read_line() == b"STORED"
    wait_until(lambda: scrape(port)[f"{LATENCY}_count"] == 1, "it is counted")
    assert scrape(port)[f'{LATENCY}_bucket{{le="0.5"}}'] == 0


def test_a_crash_shows_after_the_restart(server, client, port):
    assert 'stillcached_recovery_info{kind="empty"}' in scrape(port)
    client.set(b"k", b"v")
    server.crash_and_restart()
    wait_until(lambda: scrape(port)["stillcached_recovery_counts_exact"], "the items are counted")
    samples = scrape(port)
    assert 'stillcached_recovery_info{kind="after_crash"}' in samples
    assert samples["stillcached_recovery_duration_seconds"] > 0
    assert samples["memcached_current_items"] == 1


def test_every_engine_tells_a_crash_from_a_stop(start_server, port, tmpfs_pool, engine):
    server = start_server("--metrics", port, "-e", tmpfs_pool, "-m", 8, "--index", engine)
    assert scrape(port)["stillcached_recovery_unclean"] == 0
    server.connect().set(b"k", b"v")
    for end, is_unclean in (server.kill, 1), (server.stop, 0):
        end()
        server.start()
        assert scrape(port)["stillcached_recovery_unclean"] == is_unclean


def test_it_is_unready_while_the_pool_opens(new_server, port, disk_pool, faults):
    server = new_server("--metrics", port, "-e", disk_pool, "-m", 8, environment=faults.environment)
    with faults.syncs_hang():
        server.spawn()
        wait_until(lambda: "metrics are at" in server.log(), "the metrics are served")
        assert fetch(port, "/healthz") == (503, "opening the pool\n")
        assert fetch(port, "/livez") == (200, "alive\n")
        assert scrape(port) == {"memcached_up": 0}
    wait_until(lambda: fetch(port, "/healthz") == (200, "ready\n"), "it is ready")
    server.connect().set(b"k", b"v")


def test_it_is_unready_while_a_worker_is_stuck(start_server, port, faults):
    client = start_server("--metrics", port, environment=faults.environment).connect()
    with faults.workers_hang():
        client.send(b"mn\r\n")
        wait_until(lambda: fetch(port, "/healthz") == (503, "a worker is stuck\n"), "that shows")
        assert fetch(port, "/livez") == (200, "alive\n")
        assert scrape(port)["memcached_up"] == 0
    assert client.read_line() == b"MN"
    wait_until(lambda: fetch(port, "/healthz")[0] == 200, "it is ready again")


def test_other_requests_get_an_error(server, port):
    assert fetch(port, "/healthz?verbose") == (200, "ready\n")
    assert fetch(port, "/metrics", "HEAD") == (200, "")
    assert fetch(port, "/")[0] == 404
    assert fetch(port, "/metrics", "POST")[0] == 405
    for request in b"stats\r\n\r\n", b"GET /" + b"x" * (8192 - 5):
        with connect_tcp(HOST, port) as connection:
            connection.sendall(request)
            assert connection.recv(100).startswith(b"HTTP/1.1 400 ")


def test_idle_clients_cannot_lock_a_probe_out(server, port, cleanup):
    idle = [cleanup.enter_context(connect_tcp(HOST, port)) for _ in range(MAX_CONNECTIONS)]
    assert fetch(port, "/healthz")[0] == 200
    assert idle[0].recv(1) == b""


def test_a_port_alone_means_loopback(server, port):
    with socket.socket() as probe:
        assert probe.connect_ex(("127.0.0.2", port)) != 0


def test_an_address_that_will_not_do_is_named(refusal):
    assert "--metrics" in refusal("--metrics", "127.0.0.1:none")
    with socket.create_server((HOST, 0)) as taken:
        address = f"{HOST}:{taken.getsockname()[1]}"
        assert address in refusal("--metrics", address)
