"""Runs a real Prometheus, which scrapes some servers as the job stillcached."""

import json
import subprocess
import time
from urllib.parse import urlencode

from support.metrics import fetch
from support.server import HOST, reserve_port
from support.waiting import wait_until


class Prometheus:
    """Runs until `cleanup` ends. Its first scrape comes after 5 s, which no flag shortens."""

    def __init__(self, metrics_ports, folder, cleanup):
        self._port = cleanup.enter_context(reserve_port()).getsockname()[1]
        self._log = folder / "prometheus.log"
        self.instances = [f"{HOST}:{port}" for port in metrics_ports]
        (folder / "prometheus.yml").write_text(json.dumps({"scrape_configs": [{
            "job_name": "stillcached", "scrape_interval": "250ms",
            "static_configs": [{"targets": self.instances}]}]}))
        with open(self._log, "w") as log:
            self._process = cleanup.enter_context(subprocess.Popen(
                ["prometheus", f"--config.file={folder}/prometheus.yml",
                 f"--storage.tsdb.path={folder}/prometheus",
                 f"--web.listen-address={HOST}:{self._port}"],
                stdin=subprocess.DEVNULL, stdout=log, stderr=log))
        cleanup.callback(self._process.kill)
        wait_until(self._is_ready, "Prometheus is ready")

    def query(self, expression):
        """The labels and the present value of each series."""
        return [(series["metric"], float(series["value"][1]))
                for series in self._ask("query", {"query": expression})["result"]]

    def label_values(self, selector, label):
        return self._ask(f"label/{label}/values", {"match[]": selector})

    def wait_for_scrapes(self, count):
        """Of each server, from now on."""
        def have_come():
            time.sleep(0.05)
            window = f"{int((time.time() - start) * 1000)}ms"
            return len(self.query(f"sum_over_time(up[{window}]) >= {count}")) == len(self.instances)

        start = time.time()
        wait_until(have_come, "Prometheus has scraped each server")

    def _ask(self, path, parameters):
        status, text = fetch(self._port, f"/api/v1/{path}?{urlencode(parameters)}")
        assert status == 200, (parameters, text)
        return json.loads(text)["data"]

    def _is_ready(self):
        assert self._process.poll() is None, self._log.read_text()
        try:
            return fetch(self._port, "/-/ready")[0] == 200
        except ConnectionError:
            return False
