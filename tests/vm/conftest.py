import pytest

from vm.initramfs import build_initramfs


@pytest.fixture(scope="session")
def initramfs(tmp_path_factory):
    return build_initramfs(tmp_path_factory.mktemp("initramfs"))
