"""Reads what --metrics serves."""

import contextlib
import http.client

from support.server import HOST
from support.waiting import TIMEOUT_SECONDS


def fetch(port, path, method="GET"):
    """Returns the status and the text."""
    connection = http.client.HTTPConnection(HOST, port, timeout=TIMEOUT_SECONDS)
    with contextlib.closing(connection):
        connection.request(method, path)
        response = connection.getresponse()
        return response.status, response.read().decode()


def scrape(port):
    """Each sample by its name and labels, as they are written."""
    status, text = fetch(port, "/metrics")
    assert status == 200
    lines = [line.rpartition(" ") for line in text.splitlines() if not line.startswith("#")]
    return {name: float(value) for name, _, value in lines}
