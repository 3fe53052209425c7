"""For tests of a pool's file, its owner, and what lies in its folder."""

import pytest

from support.server import IS_ROOT

needs_root = pytest.mark.skipif(not IS_ROOT, reason="needs root")


def files_beside(pool):
    """The names of the other files in the pool's folder."""
    return sorted(path.name for path in pool.parent.iterdir()
                  if path not in (pool, pool.with_name("lost+found")))
