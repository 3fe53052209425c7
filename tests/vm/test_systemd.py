"""The package under a real systemd, from its installation to its removal.

STILLCACHED_ITEMS sets how many items the restarts are timed with; `-s` shows the times.
"""

import json
import os
import re

import pytest

from deploy.installed import SOURCE, make_package
from support.waiting import wait_until
from vm.debian import Debian

POOL = "/var/lib/stillcached/cache.pool"
ITEMS = int(os.environ.get("STILLCACHED_ITEMS", 100_000))


@pytest.fixture(scope="module")
def packages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("packages")
    return [make_package(folder, revision) for revision in (1, 2)]


@pytest.fixture
def debian(cleanup, folder, initramfs, packages):
    """With the package's first revision installed, and one item stored."""
    if os.geteuid() != 0:
        pytest.skip("only root can unpack a system with its owners")
    system = Debian(folder, initramfs, packages)
    cleanup.callback(system.guest.close)
    system.boot()
    system("dpkg -i /root/stillcached_*-1_*.deb; stillcache --timeout 60 set greeting hello")
    return system


def service(debian, field):
    return debian(f"systemctl show --value --property {field} stillcached")


def start_of(debian):
    """Checks that the item is there, and tells how the pool was found."""
    assert debian("stillcache --timeout 60 get greeting") == "hello"
    pool = json.loads(debian("stillcache stats pool --json"))
    return pool["medium"], pool["last_start"]


def kill(debian):
    debian(f"kill -9 {service(debian, 'MainPID')}")


def steps_in_the_manual(heading):
    """The first block of commands under a heading."""
    text = (SOURCE / "docs/operations.md").read_text().partition(f"### {heading}\n")[2]
    return re.search(r"```sh\n(.*?)```", text, re.DOTALL)[1]


def test_a_kill_a_restart_and_an_upgrade_refuse_nobody(debian):
    assert debian(f"stat --format='%U %a' {POOL}") == "stillcached 600"
    debian("""systemd-run --unit=knock bash -c '
              while :; do (: </dev/tcp/127.0.0.1/11211) && echo open; sleep 0.01
              done &>/root/knocks'
              echo '-c 77' >>/etc/stillcached.conf""")
    kill(debian)
    assert start_of(debian) == ("disk", "after_crash")
    assert service(debian, "NRestarts") == "1"

    for change in "systemctl restart stillcached", "dpkg -i /root/stillcached_*-2_*.deb":
        before = service(debian, "MainPID")
        debian(change)
        assert service(debian, "MainPID") != before
        assert start_of(debian) == ("disk", "after_clean_stop")
    assert set(debian("systemctl stop knock; cat /root/knocks").splitlines()) == {"open"}
    assert json.loads(debian("stillcache stats --json"))["max_connections"] == 77
    assert debian("systemctl reload stillcached; stillcache -s '[::1]' get greeting") == "hello"
    assert "resumed after a clean stop" in service(debian, "StatusText")
    assert debian("systemd-analyze verify --man=no stillcached.service stillcached.socket") == ""


def restart_milliseconds(debian):
    """Kills the server. By systemd's clock, how long it waited, and how long the start took."""
    restarts = int(service(debian, "NRestarts"))
    # Asking sooner would wake systemd, and take a processor from the start.
    debian(f"kill -9 {service(debian, 'MainPID')}; sleep 3")
    assert start_of(debian) == ("disk", "after_crash")
    assert int(service(debian, "NRestarts")) == restarts + 1
    died, started, ready = (int(service(debian, f"{event}TimestampMonotonic")) // 1000
                            for event in ("ActiveExit", "ExecMainStart", "ActiveEnter"))
    return started - died, ready - started


def test_a_killed_server_resumes_in_its_sandbox_however_full_it_is(debian):
    """The times are only shown, since the guest is emulated."""
    debian("sed -i 's/^-m .*/-m 640/' /etc/stillcached.conf; systemctl restart stillcached")
    print("\nms to wait and to start, 1 item:", [restart_milliseconds(debian) for _ in range(3)])
    debian(f"""systemd-run --unit=load --property RuntimeMaxSec=1800 \
               stillcache --timeout 100 bench --load --operations 0 \
               --keys {ITEMS} --key-bytes 10 --value-bytes 8 --connections 2 --pipeline 200""")
    while debian("sleep 1; systemctl show --value --property ActiveState load") == "active":
        pass
    print(f"{ITEMS} items:", [restart_milliseconds(debian) for _ in range(3)])
    wait_until(lambda: json.loads(debian("stillcache stats pool --json"))["counts_exact"],
               "the items are counted")
    assert json.loads(debian("stillcache stats --json"))["curr_items"] == ITEMS + 1
    assert "warning" not in debian("journalctl --sync; journalctl --unit stillcached")


def test_a_hung_server_is_replaced_and_a_power_cut_survived(debian):
    debian(f"kill -STOP {service(debian, 'MainPID')}")
    wait_until(lambda: service(debian, "NRestarts") == "1", "the watchdog bites")
    assert start_of(debian) == ("disk", "after_crash")
    debian("sync")
    debian.guest.cut_power()
    debian.boot()
    assert start_of(debian) == ("disk", "rebuilt")


def test_a_bad_configuration_is_told_and_not_tried_again(debian):
    debian("echo '--durability never' >>/etc/stillcached.conf; ! systemctl restart stillcached")
    assert (service(debian, "ActiveState"), service(debian, "NRestarts")) == ("failed", "0")
    assert "--durability" in debian("journalctl --sync; journalctl --unit stillcached")
    debian("sed -i /never/d /etc/stillcached.conf; systemctl restart stillcached")
    assert start_of(debian) == ("disk", "after_clean_stop")


def test_a_purge_keeps_the_pool(debian):
    debian("dpkg --purge stillcached; test ! -e /etc/stillcached.conf")
    assert "refused" in debian("! : </dev/tcp/127.0.0.1/11211")
    debian("dpkg -i /root/stillcached_*-2_*.deb")
    assert start_of(debian) == ("disk", "after_clean_stop")


def test_the_manuals_steps_lead_to_a_pool_on_tmpfs(debian):
    debian(steps_in_the_manual("tmpfs") + "stillcache set greeting hello")
    kill(debian)
    assert start_of(debian) == ("tmpfs", "after_crash")


def move_to_dax(debian, heading):
    # The guest's memory has no labels, so its one namespace can only be changed, not made.
    steps = steps_in_the_manual(heading).replace(
        "ndctl create-namespace", "ndctl create-namespace --force --reconfig=namespace0.0")
    debian("sed -i 's/^-m .*/-m 32/' /etc/stillcached.conf\n" + steps)
    debian("stillcache --timeout 60 set greeting hello")


@pytest.mark.parametrize("heading", ["A DAX mount", "A DAX device"])
def test_the_manuals_steps_lead_to_a_pool_on_dax(debian, heading):
    move_to_dax(debian, heading)
    assert "neither a crash nor a power cut" in service(debian, "StatusText")
    kill(debian)
    assert start_of(debian) == ("dax", "after_crash")
    debian("sync")
    debian.guest.cut_power()
    debian.boot()
    assert start_of(debian) == ("dax", "after_crash")


def test_a_copy_of_a_live_pool_on_dax_does_not_pass_for_it(debian):
    """It has the bytes that a power cut leaves, but need not be of one moment."""
    pool = "/mnt/pmem/stillcached/cache.pool"
    move_to_dax(debian, "A DAX mount")
    debian(f"""cp {pool} /root/copy; systemctl stop stillcached.socket stillcached
               dd if=/root/copy of={pool} conv=notrunc bs=1M; systemctl start stillcached""")
    assert start_of(debian) == ("dax", "rebuilt")
