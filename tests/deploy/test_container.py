"""The image's entry point, in a mount namespace that has the image's folder for the pool."""

import json
import os
import re
import shutil

import pytest

from deploy.installed import SOURCE
from media.volume import run_or_skip
from support.server import PROGRAM

DOCKERFILE = (SOURCE / "deploy/Dockerfile").read_text()


@pytest.fixture
def container(new_server, folder):
    """Makes a server that is started as `docker run --user USER IMAGE COMMAND` does."""
    run_or_skip("no mount namespace", "unshare", "--mount", "true")
    folder.chmod(0o755)
    shutil.copytree(SOURCE / "deploy/container", folder / "bin")
    shutil.copy(PROGRAM, folder / "bin")
    owner, mode = re.search(r"--uid (\d+).*install -d .*?-m (\d+)", DOCKERFILE, re.S).groups()
    volume = folder / "lib/stillcached"
    volume.mkdir(parents=True)
    os.chown(volume, int(owner), int(owner))
    volume.chmod(int(mode, 8))
    [entry_point] = json.loads(re.search(r"^ENTRYPOINT (.*)", DOCKERFILE, re.MULTILINE)[1])

    def make(user, command, groups="--clear-groups"):
        script = folder / "run"
        script.write_text(f"""#!/bin/sh
            export PATH={folder}/bin:$PATH
            exec unshare --mount sh -c 'mount --bind {folder}/lib /var/lib &&
              exec setpriv --reuid {user} --regid 0 {groups} {entry_point} {command} "$@"' sh "$@"
            """)
        script.chmod(0o755)
        return new_server(program=script, user=None)

    make.pool = volume / "cache.pool"
    return make


@pytest.mark.parametrize("user", [11211, 1000650000, 0])
@pytest.mark.parametrize("command", ["-m 8", "memcached -m 8"])
def test_it_keeps_its_items_under_any_user(container, user, command):
    server = container(user, command).start()
    server.connect().set(b"k", b"v")
    client = server.crash_and_restart()
    assert client.get(b"k") == b"v" and client.stats()["limit_maxbytes"] == 8 << 20
    assert "warning" not in server.log() and container.pool.stat().st_uid == user


def test_another_user_takes_over_through_the_volumes_group(container):
    server = container(1001, "-m 8").start()
    server.connect().set(b"k", b"v")
    server.stop()
    # As Kubernetes does for fsGroup.
    os.chown(container.pool, -1, 2000)
    container.pool.chmod(0o660)
    for user, size in (1002, 8), (1003, 16), (1004, 16):
        server = container(user, f"-m {size}", "--groups 2000").start()
        assert server.connect().get(b"k") == b"v"
        server.stop()
