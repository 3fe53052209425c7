"""The command line: where the server listens, as whom it runs, and what it refuses."""

import os
import pwd
import socket
import struct
from pathlib import Path

import pytest

from support.files import needs_root
from support.server import IS_ROOT, reserve_port


def has_ipv6_loopback():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


def listening_addresses(server):
    """Asks the kernel, so an address is found without connecting to it."""
    process = Path(f"/proc/{server.pid}")
    descriptors = {os.readlink(link) for link in (process / "fd").iterdir()}
    addresses = set()
    for family, table in ((socket.AF_INET, "net/tcp"), (socket.AF_INET6, "net/tcp6")):
        rows = (process / table).read_text().splitlines()[1:] if (process / table).exists() else []
        for _, local, _, state, _, _, _, _, _, inode, *_ in map(str.split, rows):
            if state == "0A" and f"socket:[{inode}]" in descriptors:
                host, port = local.split(":")
                words = struct.unpack(f">{len(host) // 8}I", bytes.fromhex(host))
                packed = struct.pack(f"={len(words)}I", *words)
                addresses.add((socket.inet_ntop(family, packed), int(port, 16)))
    return addresses


def assert_serves_exactly(server, addresses):
    assert listening_addresses(server) == addresses
    for host, port in addresses:
        assert server.connect(host, port).stats()["pid"] == server.pid


def test_the_default_is_loopback_only(server):
    hosts = ["127.0.0.1", "::1"] if has_ipv6_loopback() else ["127.0.0.1"]
    assert_serves_exactly(server, {(host, server.port) for host in hosts})


@pytest.mark.parametrize("flags, hosts", [
    (["-l", "127.0.0.1"], ["127.0.0.1"]),
    (["--listen=127.0.0.2"], ["127.0.0.2"]),
    (["-l", "127.0.0.1,127.0.0.2"], ["127.0.0.1", "127.0.0.2"]),
    (["-l", "127.0.0.1", "-l", "127.0.0.2", "-l", "127.0.0.1"], ["127.0.0.1", "127.0.0.2"]),
    (["-l", "::1"], ["::1"]),
    (["-l", "127.0.0.1,[::1]"], ["127.0.0.1", "::1"]),
], ids=["one", "long_form", "list", "repeated", "ipv6", "both_families"])
def test_listens_where_told(start_server, flags, hosts):
    if "::1" in hosts and not has_ipv6_loopback():
        pytest.skip("this machine has no IPv6")
    server = start_server(*flags)
    assert_serves_exactly(server, {(host, server.port) for host in hosts})


def test_an_address_may_have_its_own_port(start_server):
    with reserve_port() as reservation:
        port = reservation.getsockname()[1]
        server = start_server("-l", f"127.0.0.1:{port},127.0.0.2")
        assert_serves_exactly(server, {("127.0.0.1", port), ("127.0.0.2", server.port)})


def test_an_address_may_be_a_name(start_server):
    server = start_server("-l", "localhost")
    addresses = listening_addresses(server)
    assert addresses - {("::1", server.port)} == {("127.0.0.1", server.port)}


@pytest.mark.parametrize("flags, host", [([], "127.0.0.2"), (["-l", "127.0.0.3"], "127.0.0.3")])
def test_the_environment_gives_the_default_address(start_server, flags, host):
    server = start_server(*flags, environment={"STILLCACHED_LISTEN": "127.0.0.2"})
    assert_serves_exactly(server, {(host, server.port)})


@pytest.mark.parametrize("flags", [
    ["-m", "16", "-t", "2"], ["-m16", "-t2"], ["-m 16", "-t 2"],
    ["--memory-limit=16", "--threads", "2"], ["-m", "8", "-t", "2", "-m", "16"],
], ids=["apart", "joined", "as_in_helm_charts", "long", "last_one_wins"])
def test_a_flag_takes_its_value_as_in_memcached(start_server, flags):
    stats = start_server(*flags).connect().stats()
    assert (stats["limit_maxbytes"], stats["threads"]) == (16 << 20, 2)


def test_version_flag_prints_the_products_own_version(new_server, client):
    version = client.stats()["stillcached_version"]
    assert new_server("-V").run_to_exit() == (0, f"stillcached {version}\n")


def test_help_names_every_flag(new_server):
    status, output = new_server("--help").run_to_exit()
    assert status == 0
    for letter in "pUsaluPmctIbBRfnDYeNodrkLMCAFXWSZvhiV":
        assert f"\n  -{letter}" in output
    assert "--index" in output and "--rehash-threads" in output and "--config" in output


@pytest.mark.parametrize("flags, culprit", [
    ("--no-such-flag", "--no-such-flag"),
    ("stray.pool", "stray.pool"),
    ("-m", "--memory-limit"),
    ("-m lots", "-m"),
    ("-p 65536", "-p"),
    ("-t 0", "-t"),
    ("-c 0", "-c"),
    ("-I 100", "-I"),
    ("-I 1025m", "-I"),
    ("-m 64 -I 33m", "-I"),
    ("--index btree", "btree"),
    ("--rehash-threads 0", "--rehash-threads"),
    ("-l 127.0.0.1:port", "-l"),
    ("-l 127.0.0.1,", "address"),
])
def test_a_usage_error_is_one_line_and_creates_no_pool(new_server, pool, flags, culprit):
    server = new_server("-e", pool, *flags.split())
    assert server.run_to_exit() == (os.EX_USAGE, "")
    [line] = server.log().splitlines()
    assert line.startswith("stillcached: ") and culprit in line
    assert not pool.exists()


@needs_root
@pytest.mark.parametrize("user, cause", [(None, "without -u"), ("no-such-user", "no such user")])
def test_root_must_name_a_user(new_server, user, cause):
    server = new_server(user=user)
    assert server.run_to_exit() == (os.EX_USAGE, "")
    [line] = server.log().splitlines()
    assert cause in line


@needs_root
def test_root_becomes_the_user_before_it_creates_the_pool(start_server, tmpfs_pool):
    nobody = pwd.getpwnam("nobody")
    os.chown(tmpfs_pool.parent, nobody.pw_uid, nobody.pw_gid)
    server = start_server("-e", tmpfs_pool, "-m", 4, user="nobody")
    assert set(server.status("Uid")) == {str(nobody.pw_uid)}
    assert set(server.status("Gid")) == {str(nobody.pw_gid)}
    assert server.status("Groups") == []
    assert tmpfs_pool.stat().st_uid == nobody.pw_uid
    server.connect().set(b"k", b"v")
    assert server.crash_and_restart().get(b"k") == b"v"


@pytest.mark.skipif(IS_ROOT, reason="root does change its user")
def test_other_users_stay_who_they_are(start_server):
    assert set(start_server("-u", "no-such-user").status("Uid")) == {str(os.geteuid())}
