"""Follows the manual from `git clone` to a running server. That takes a full build, so it is
`./dev test-install`, and not a part of `./dev test`."""

import os
import shutil

from deploy.installed import SOURCE, check_survives_a_kill, output_of


def test_the_last_commit_installs_and_survives_a_kill(new_server, folder, pool):
    clone, prefix = folder / "clone", folder / "prefix"
    output_of("git", "clone", SOURCE, clone)
    for step in (["--preset", "release", "-DSTILLCACHED_TESTS=OFF"],
                 ["--build", "--preset", "release", "--parallel", str(os.cpu_count())],
                 ["--install", "build/release", "--prefix", prefix]):
        output_of("cmake", *step, cwd=clone)
    shutil.rmtree(clone)
    check_survives_a_kill(new_server, prefix, prefix / "etc/stillcached.conf", pool)
