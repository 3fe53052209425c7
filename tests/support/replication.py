"""For tests of replication: what a node says of itself, and whether two hold the same items."""

import time
from base64 import b64encode
from urllib.parse import unquote_to_bytes

from support.server import HOST
from support.waiting import TIMEOUT_SECONDS, wait_until

READ_ONLY = b"SERVER_ERROR read only replica"
NOT_IN_SYNC = b"SERVER_ERROR replica is not in sync"


def replica_of(port):
    return ["--replica-of", f"{HOST}:{port}"]


def status(client):
    return client.stats("replication")


def wait_until_in_sync(client):
    wait_until(lambda: status(client)["serves_as"] == "replica", "the replica is in sync")


def wait_until_applied(primary, replica):
    """Returns once the replica has every change that the primary has made so far."""
    def has_applied():
        own = status(replica)
        return (own["serves_as"] == "replica"
                and (own["term"], own["position"]) >= (made["term"], made["position"]))

    made = status(primary)
    wait_until(has_applied, "the replica has applied the last change")


def wait_for_line(server, text):
    """Returns the first line of the server's log that has `text`."""
    wait_until(lambda: text in server.log(), f"the log says {text!r}")
    return next(line for line in server.log().splitlines() if text in line)


def items_of(client):
    """Each key's expiry, and the rest of what a client can learn of its item. It changes nothing,
    unless an item is stale and nobody has won it yet. Returns None if the node does not serve."""
    if (first := client.command(b"lru_crawler metadump all")) == NOT_IN_SYNC:
        return None
    assert first == b"OK"
    expiries = {}
    while (line := client.read_line(b"\n").strip()) != b"END":
        if line == NOT_IN_SYNC:
            return None
        fields = dict(word.split(b"=", 1) for word in line.split())
        expiries[unquote_to_bytes(fields[b"key"])] = int(fields[b"exp"])
    client.send(b"".join(b"mg %b b u v f c\r\n" % b64encode(key) for key in expiries))
    items = {}
    for key, expiry in expiries.items():
        code, *words = client.read_line().split()
        if code == b"VA":
            items[key] = (expiry, *words[1:], client.read(int(words[0]) + 2))
    return items


def assert_same_items(primary, replica):
    """Returns the items. A node's cleaner may still be evicting, and items may expire between the
    two listings, so a difference counts only if it lasts."""
    deadline = time.monotonic() + TIMEOUT_SECONDS / 10
    while True:
        wanted = items_of(primary)
        wait_until_applied(primary, replica)
        found = items_of(replica) or {}
        differing = [key for key in wanted.keys() | found.keys()
                     if wanted.get(key) != found.get(key)]
        if not differing:
            return wanted
        key = differing[0]
        assert time.monotonic() < deadline, (
            f"{len(differing)} of {len(wanted)} items differ, such as {key}: "
            f"{wanted.get(key)!r:.100} on the primary, {found.get(key)!r:.100} on the replica")
