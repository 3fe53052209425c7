"""A monitor that was written for memcached finds every field that it looks for."""

import contextlib
import re

import pytest

from support.client import Client, connect_tcp
from support.memcached import running_memcached
from support.server import HOST

# memcached writes a null pointer here.
NUMBERS_HERE = {"num_napi_ids"}


def form_of(value):
    for form in r"\d+", r"\d+\.\d+", "yes|no", "on|off":
        if re.fullmatch(form, str(value)):
            return form
    return "text"


def fields_of(client, group):
    """Without the numbers of classes and sockets."""
    return {re.sub(r"\d+:", "N:", name): form_of(value)
            for name, value in client.stats(group).items()}


@pytest.mark.parametrize("has_options", [False, True])
@pytest.mark.parametrize("group", ["", "settings", "items", "slabs", "sizes", "conns"])
def test_every_field_is_there_in_the_same_form(start_server, cleanup, certificates, group,
                                               has_options):
    flags = ["-o", "idle_timeout=900,ssl_session_cache", "-Z", "-o",
             f"ssl_chain_cert={certificates}/server.pem,ssl_key={certificates}/server.key"
             ] * has_options
    fields = []
    for port in (start_server(*flags, "-l", f"notls:{HOST}").port,
                 cleanup.enter_context(running_memcached(*flags, listen=f"notls:{HOST}"
                                                         if has_options else HOST))):
        with contextlib.closing(Client(connect_tcp(HOST, port))) as client:
            client.set(b"k", b"v")
            fields.append(fields_of(client, group))
    ours, theirs = fields
    assert theirs and theirs.keys() - ours.keys() == set()
    assert {name for name in theirs if ours[name] != theirs[name]} <= NUMBERS_HERE


def test_the_uptime_can_be_divided_by_at_once(client):
    assert client.stats()["uptime"] > 0
