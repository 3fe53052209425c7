"""Reads the reports of the insight, from `stats` or through stillcache."""

import json
from urllib.parse import unquote_to_bytes

from support.cli import Cli
from support.server import HOST

CAUSES = ("never_stored", "expired", "evicted", "deleted", "flushed")


def report(client, group):
    """Returns the fields of the whole report, and its rows. Those of a second table are a field."""
    fields, tables = {}, {}
    for name, value in client.stats(group).items():
        *place, field = name.split(":")
        if field in ("key", "prefix"):
            value = unquote_to_bytes(str(value))
        if place:
            tables.setdefault("".join(place[:-1]), {}).setdefault(place[-1], {})[field] = value
        else:
            fields[field] = value
    rows = list(tables.pop("", {}).values())
    return {**fields, **{name: list(table.values()) for name, table in tables.items()}}, rows


def cli_of(server):
    return Cli("--server", f"{HOST}:{server.port}")


def ask(server, *command):
    return json.loads(cli_of(server)(*command, "--json"))


def bench(server, *flags):
    return ask(server, "bench", "--connections", 1, "--no-spin", *flags)
