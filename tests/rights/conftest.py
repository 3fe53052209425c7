import pytest

from rights.users import Files


@pytest.fixture
def files(folder):
    return Files(folder)


@pytest.fixture
def start_with(start_server, files):
    """Starts a server with these rights, and with a login for each of their users."""
    def start(rights, *flags, **options):
        files.write(rights)
        return start_server(*files.flags, "-t", 1, *flags, **options)

    return start
