"""Fixtures of the tests of groups, and what makes those tests bear a stalling machine.

A stall of a second ends a lease or drops a replica, as it should. A test that meets one raises
Disturbed, or loses a connection, and is run again with a longer lease. A failed assertion is final.
"""

import contextlib
import inspect
import warnings

import pytest

pytest.register_assert_rewrite("groups")

from support.etcd import Etcd  # noqa: E402 (must follow the registration)
from support.group import Disturbed, Group  # noqa: E402
from support.server import IS_SANITIZED  # noqa: E402

LEASES = (2, 3, 5) if IS_SANITIZED else (1, 2, 3, 5)


class GroupMaker(contextlib.ExitStack):
    """Makes a Group that is not yet started, and holds all that ends with one run of a test."""

    def __init__(self, etcd):
        super().__init__()
        self._etcd = etcd
        self.least_lease = LEASES[0]

    def __call__(self, *flags, lease=0, **options):
        self._etcd.start()
        return self.keep(Group(self._etcd, *flags, lease=max(lease, self.least_lease), **options))

    def keep(self, thing):
        return self.enter_context(contextlib.closing(thing))


@pytest.fixture(scope="module")
def etcd():
    with contextlib.closing(Etcd(size=3)) as cluster:
        yield cluster


@pytest.fixture
def new_group(etcd):
    with GroupMaker(etcd) as maker:
        yield maker


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    test = pyfuncitem.obj
    arguments = {name: pyfuncitem.funcargs[name] for name in inspect.signature(test).parameters}
    maker = arguments.get("new_group")
    if maker is None:
        return None
    for maker.least_lease in LEASES:
        try:
            test(**arguments)
            return True
        except (Disturbed, ConnectionError) as error:
            if maker.least_lease == LEASES[-1]:
                raise
            warnings.warn(f"repeated after a lease of {maker.least_lease} s: {error!r}")
            maker.close()
