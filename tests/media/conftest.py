import pytest

from media.volume import Volume


@pytest.fixture
def new_volume(cleanup, folder):
    """Make it before the servers that use it, so that they end first."""
    return lambda kind: Volume(cleanup, folder, kind)
