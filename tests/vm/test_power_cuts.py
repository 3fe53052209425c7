"""Cuts the power of a virtual machine under writes, and holds each boot to the model.

STILLCACHED_CUTS sets the number of cuts in each test.
"""

import contextlib
import os
import random
import time

import pytest

from crash.load import Stream, run_streams
from crash.model import Model, Period, WhenFull
from crash.workload import Workload
from support.server import start_like
from support.tier import assert_no_trouble, values_of
from vm.guest import Guest

CUTS = int(os.environ.get("STILLCACHED_CUTS", 3))
CLIENTS = 3
BURSTS_PER_CLIENT = 12
WRITES_PER_BURST = 100
# The guest sets its clock from a real-time clock of whole seconds.
CLOCK_DOUBT_SECONDS = 3
# /mnt is the file system of the pool.
WITH_TIER = "-m 4 -I 512k -o ext_path=/mnt/tier:24m,ext_item_size=64"


@pytest.fixture
def new_guest(cleanup, folder, initramfs, engine):
    def make(medium, durability, sizes="-m 8"):
        flags = f"{sizes} -M -t 2 --index {engine} --durability {durability}"
        return cleanup.enter_context(contextlib.closing(Guest(folder, initramfs, medium, flags)))

    return make


def period_since(start):
    return Period(start - CLOCK_DOUBT_SECONDS, time.time() + CLOCK_DOUBT_SECONDS)


def cut_under_load(guest, model, workloads, rng):
    streams = [Stream([workload.requests(WRITES_PER_BURST) for _ in range(BURSTS_PER_CLIENT)])
               for workload in workloads]
    began = time.time()
    with contextlib.ExitStack() as stack:
        for stream in streams:
            stack.callback(stream.close)
        run_streams(guest, streams, CLIENTS * BURSTS_PER_CLIENT - rng.randint(4, 10))
        time.sleep(rng.uniform(0, 0.005))
        guest.cut_power()
        for stream in streams:
            stream.drain()
    period = period_since(began)
    for stream in streams:
        for request, is_answered, reply in stream.exchanges():
            model.note_exchange(request, is_answered, reply, period)


def read_all(guest, model):
    with contextlib.closing(guest.connect()) as client:
        began = time.time()
        hits = client.gets_many(model.keys())
    period = period_since(began)
    for key in model.keys():
        model.note_read(key, hits.get(key), period)
    return hits


@pytest.mark.parametrize("medium, durability, expected", [
    ("fsdax", "periodic", ("dax", "after_crash")),
    ("devdax", "periodic", ("dax", "after_crash")),
    ("disk", "always", ("disk", "rebuilt")),
], ids=["fsdax", "devdax", "disk_always"])
def test_nothing_acknowledged_is_lost(new_guest, rng, engine, medium, durability, expected):
    guest = new_guest(medium, durability)
    model = Model(WhenFull.REFUSES)
    workloads = [Workload(b"%d" % number, random.Random(rng.random()), medium_keys=100)
                 for number in range(CLIENTS)]
    guest.boot()
    for cut in range(CUTS):
        cut_under_load(guest, model, workloads, rng)
        guest.boot(checks=cut == CUTS - 1)
        hits = read_all(guest, model)
        with contextlib.closing(guest.connect()) as client:
            stats = client.stats("pool")
        assert len(hits) > 1000 and stats["damage_found"] == 0
        # On a device, the check has already finished the recovery.
        if medium != "devdax" or cut < CUTS - 1:
            assert stats["medium"] == expected[0]
            assert stats["last_start"] == start_like(expected[1], engine)


@pytest.mark.parametrize("medium, durability", [("disk", "always"), ("fsdax", "periodic")])
def test_nothing_acknowledged_is_lost_from_a_tier(new_guest, rng, medium, durability):
    guest = new_guest(medium, durability, WITH_TIER)
    model = Model(WhenFull.REFUSES)
    workloads = [Workload(b"%d" % number, random.Random(rng.random()), medium_keys=1000)
                 for number in range(CLIENTS)]
    # They fill the pool, so that values are being demoted from the first cut on.
    early = values_of(1000, 5000)
    guest.boot()
    with contextlib.closing(guest.connect()) as client:
        client.set_many(early)
    for cut in range(CUTS):
        cut_under_load(guest, model, workloads, rng)
        guest.boot(checks=cut == CUTS - 1)
        assert len(read_all(guest, model)) > 1000
        with contextlib.closing(guest.connect()) as client:
            assert client.get_many(early) == early
            assert client.stats()["get_extstore"] > 100
            assert client.stats("pool")["damage_found"] == 0
            assert_no_trouble(client)


def test_a_periodic_disk_keeps_older_values_while_they_are_demoted(new_guest):
    guest = new_guest("disk", "periodic", WITH_TIER)
    guest.boot()
    for cut in range(CUTS):
        # More than the pool holds.
        early = values_of(1000, 5000, b"early", version=cut)
        with contextlib.closing(guest.connect()) as client:
            client.set_many(early)
            # A second, and time for the sync itself under emulation.
            time.sleep(2)
            client.set_many(values_of(600, 5000, b"late", version=cut))
            guest.cut_power()
        guest.boot()
        with contextlib.closing(guest.connect()) as client:
            assert client.get_many(early) == early
            assert_no_trouble(client)
            assert client.stats()["get_extstore"] > 100


def test_a_periodic_disk_loses_only_the_latest_writes(new_guest):
    """That it does lose those shows that the cut is real."""
    guest = new_guest("disk", "periodic")
    guest.boot()
    lost_count = 0
    for cut in range(CUTS):
        early = [b"early:%d:%d" % (cut, number) for number in range(300)]
        late = [b"late:%d:%d" % (cut, number) for number in range(30)]
        with contextlib.closing(guest.connect()) as client:
            for key in early:
                client.set(key, key * 20)
            assert client.ask(b"delete %b\r\n" % early[0]) == b"DELETED\r\n"
            # A second, and time for the sync itself under emulation.
            time.sleep(2)
            for key in late:
                client.set(key, key * 20)
            guest.cut_power()
        guest.boot()
        with contextlib.closing(guest.connect()) as client:
            hits = client.gets_many(early + late)
            assert client.stats("pool")["last_start"] == "rebuilt"
        assert all(hit.value == key * 20 for key, hit in hits.items())
        assert hits.keys() - set(late) == set(early[1:])
        lost_count += len(set(late) - hits.keys())
    assert lost_count > 0


@pytest.mark.parametrize("engine", ["clevel"])
def test_a_device_takes_another_size_and_engine(new_guest):
    keys = [b"key:%d" % number for number in range(300)]
    guest = new_guest("devdax", "periodic")
    guest.boot()
    with contextlib.closing(guest.connect()) as client:
        for key in keys:
            client.set(key, key * 20)
        assert client.stats()["limit_maxbytes"] == 8 << 20
    # The last boot names neither, and so shows that the pool has kept them.
    for flags in ("-m 32 --index dash", ""):
        guest.cut_power()
        guest.flags = flags
        guest.boot(checks=True)
        with contextlib.closing(guest.connect()) as client:
            hits = client.gets_many(keys)
            assert client.stats()["limit_maxbytes"] == 32 << 20
            assert client.stats("index")["engine"] == "dash"
        assert [hits[key].value for key in keys] == [key * 20 for key in keys]
