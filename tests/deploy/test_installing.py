"""`cmake --install`, the package, and the units as far as they can be judged without running."""

import re

import pytest

from deploy.installed import BUILD, SOURCE, check_survives_a_kill, make_package, output_of
from support.server import PROGRAM


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prefix")
    output_of("cmake", "--install", BUILD, "--prefix", folder)
    return folder


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    return make_package(tmp_path_factory.mktemp("package"))


def test_an_installation_survives_a_kill(new_server, prefix, pool):
    check_survives_a_kill(new_server, prefix, prefix / "etc/stillcached.conf", pool)


def test_installing_again_keeps_the_configuration(folder):
    output_of("cmake", "--install", BUILD, "--prefix", folder)
    (folder / "etc/stillcached.conf").write_text("-m 5\n")
    output_of("cmake", "--install", BUILD, "--prefix", folder)
    assert (folder / "etc/stillcached.conf").read_text() == "-m 5\n"


def test_systemd_finds_no_fault_in_the_units(prefix):
    units = prefix / "lib/systemd/system"
    assert (f"ExecStart={prefix}/bin/stillcached --config {prefix}/etc/stillcached.conf\n"
            in (units / "stillcached.service").read_text())
    assert output_of("systemd-analyze", "verify", "--man=no", units / "stillcached.service",
                     units / "stillcached.socket") == ""


def test_the_units_wait_for_the_clock_and_keep_strangers_off_a_unix_socket(prefix):
    units = prefix / "lib/systemd/system"
    assert re.search(r"^After=.*\btime-sync.target", (units / "stillcached.service").read_text(),
                     re.MULTILINE)
    assert "\nSocketMode=0660\n" in (units / "stillcached.socket").read_text()


def test_systemd_rates_the_service_as_hardened(prefix):
    report = output_of("systemd-analyze", "security", "--offline=yes",
                       prefix / "lib/systemd/system/stillcached.service")
    assert float(re.search(r"Overall exposure level for \S+: ([\d.]+)", report)[1]) <= 2.0


def test_the_package_survives_a_kill(new_server, package, folder, pool):
    output_of("dpkg-deb", "--extract", package, folder)
    check_survives_a_kill(new_server, folder / "usr", folder / "etc/stillcached.conf", pool)


def test_the_package_is_whole(package, folder):
    depends = output_of("dpkg-deb", "--field", package, "Depends")
    assert all(name in depends for name in ("libpmemobj1", "libssl3", "libsystemd0", "libedit2"))
    contents = output_of("dpkg-deb", "--contents", package)
    for name in ("system/stillcached.service", "system/stillcached.socket", "stillcached.1.gz",
                 "stillcache.1.gz", "sysusers.d/stillcached.conf", "operations.md", "alerts.yml",
                 "examples/dashboard.json", "examples/kubernetes/group/nodes.yaml"):
        assert f"/{name}\n" in contents
    output_of("dpkg-deb", "--control", package, folder)
    assert (folder / "conffiles").read_text() == "/etc/stillcached.conf\n"


def test_the_flags_that_the_examples_suggest_exist():
    known = output_of(PROGRAM, "--help")
    configuration = (SOURCE / "deploy/stillcached.conf").read_text()
    manual = (SOURCE / "deploy/man/stillcached.1").read_text().replace("\\-", "-")
    flags = (re.findall(r"^#?(--?[\w-]+)", configuration, re.MULTILINE)
             + re.findall(r"^\.B[IR]? (--?[\w-]+)", manual, re.MULTILINE))
    assert len(flags) > 15
    assert [flag for flag in flags if flag not in known] == []
