import contextlib

import pytest

from support.link_proxy import LinkProxy
from support.replication import replica_of


@pytest.fixture
def primary(start_server, folder):
    return start_server("-e", folder / "primary.pool", "-m", 16, "-t", 2)


@pytest.fixture
def start_replica(start_server, folder):
    """Its pool is the same each time, unless it gets another name."""
    return lambda port, *flags, name="replica", **options: start_server(
        "-e", folder / f"{name}.pool", "-m", 16, "-t", 2, *replica_of(port), *flags, **options)


@pytest.fixture
def link(primary, cleanup):
    """A way to the primary that a test can break."""
    return cleanup.enter_context(contextlib.closing(LinkProxy(primary.port)))
