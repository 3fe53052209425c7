"""Exchanges on which other memcached-compatible servers have broken real clients.

In wire_cases.json, `send` lists chunks that are sent with a pause between them, and `expect` lists
the parts of the whole reply. A string is Latin-1, {"repeat": s, "times": n} is s repeated, and a
number is a sleep of that many seconds. A `note` says where memcached itself differs.
"""

import json
import time
from pathlib import Path

import pytest

CASES = json.loads(Path(__file__).with_name("wire_cases.json").read_text())
PAUSE_SECONDS = 0.005


def as_bytes(part):
    text = part if isinstance(part, str) else part["repeat"] * part["times"]
    return text.encode("latin-1")


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_reply_is_exact(client, case):
    for chunk in case["send"]:
        if isinstance(chunk, (int, float)):
            time.sleep(chunk)
        else:
            client.send(as_bytes(chunk))
        time.sleep(PAUSE_SECONDS)
    assert client.finish() == b"".join(as_bytes(part) for part in case["expect"])
