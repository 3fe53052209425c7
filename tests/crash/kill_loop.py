"""Kills a server under load again and again, and holds each restart to the model.

For a soak, STILLCACHED_KILLS sets the least number of kills under load in each test.
STILLCACHED_SEED chooses the requests; the moment of a kill also depends on the scheduler.
"""

import collections
import contextlib
import os
import random
import shutil
import time

from crash.load import Stream, run_streams, spin
from crash.model import CLOCK_LAG_SECONDS, Model, Period
from crash.workload import Workload
from support.client import OUT_OF_MEMORY
from support.server import run_tool, start_like
from support.tier import assert_no_trouble, tier_of
from support.waiting import exact_item_count, settled_item_count

# A large index seldom resizes, so the loop starts over with a new pool.
KILLS_PER_POOL = 10
LEAST_KILLS = max(KILLS_PER_POOL, int(os.environ.get("STILLCACHED_KILLS", 0)))
CLIENTS = 4
WRITES_PER_BURST = 100
LEAST_BURSTS_PER_CLIENT = 3
MOST_BURSTS_PER_CLIENT = 12
SERVER_COUNTERS = ("resizes", "segments_cleaned", "evictions", "get_extstore",
                   "recache_from_extstore", "extstore_objects_written", "extstore_compact_rescues",
                   "extstore_page_evictions", "extstore_page_reclaims")


class KillLoop:
    """`make_server(path)` gives a server for a pool at `path`. `totals` counts what happened."""

    def __init__(self, make_server, pool, medium, when_full, medium_keys, rng):
        self._pool = pool
        self._copy = pool.with_name("copy.pool")
        self._server = make_server(self._pool)
        self._copy_server = make_server(self._copy)
        self._medium = medium
        self._when_full = when_full
        self._medium_keys = medium_keys
        self._rng = rng
        self._start_seconds = 0.01
        self._model = None
        self._workloads = []
        self.totals = collections.Counter()

    def run(self, must_happen):
        """Goes on until there were enough kills and each of the `must_happen` totals has risen."""
        while True:
            self._live_one_pool()
            missing = [name for name in must_happen if not self.totals[name]]
            print(dict(self.totals))
            if self.totals["kills_under_load"] >= LEAST_KILLS and not missing:
                break
            assert self.totals["kills_under_load"] < 10 * LEAST_KILLS, f"never saw {missing}"
            self._server.kill()
            self._pool.unlink()
        self._check_after_expiry()

    def _live_one_pool(self):
        self._model = Model(self._when_full)
        self._workloads = [
            Workload(b"%d" % number, random.Random(self._rng.random()), self._medium_keys)
            for number in range(CLIENTS)]
        self._start(self._server, "empty")
        copy_rounds = self._rng.sample(range(KILLS_PER_POOL), 2)
        for round_number in range(KILLS_PER_POOL):
            self._kill_under_load()
            if round_number == copy_rounds[0]:
                self._check_pool()
                self._restart_beside_a_copy()
                continue
            self._start(self._server, "after_crash")
            if self._rng.random() < 0.3:
                # Then writes, not reads, are the first to meet what the crash left in the index.
                self._load(bursts_per_client=1)
            self._read_all(self._server, self._model)
            if round_number == copy_rounds[1]:
                # No write is in doubt now, so the log must agree with the index on every key.
                self._server.kill()
                self._restart_beside_a_copy()

    def _start(self, server, expected_start):
        expected_starts = {expected_start}
        while self._rng.random() < 0.3:
            server.spawn()
            time.sleep(self._rng.uniform(0, self._start_seconds))
            server.kill()
            self.totals["kills_at_start"] += 1
            expected_starts.add("after_crash")
        began = time.monotonic()
        server.start()
        self._start_seconds = time.monotonic() - began
        client = server.connect()
        stats, engine = client.stats("pool"), client.stats("index")["engine"]
        assert stats["medium"] == self._medium
        assert stats["last_start"] in {start_like(start, engine) for start in expected_starts}

    def _kill_under_load(self):
        bursts_per_client = self._rng.randint(LEAST_BURSTS_PER_CLIENT, MOST_BURSTS_PER_CLIENT)
        self._load(bursts_per_client, kills=True)
        self.totals["kills_under_load"] += 1

    def _load(self, bursts_per_client, kills=False):
        streams = [Stream([workload.requests(WRITES_PER_BURST) for _ in range(bursts_per_client)])
                   for workload in self._workloads]
        # A kill comes while bursts are left.
        goal = CLIENTS * bursts_per_client - (self._rng.randint(4, 10) if kills else 0)
        began = time.time()
        with contextlib.ExitStack() as stack:
            for stream in streams:
                stack.callback(stream.close)
            run_streams(self._server, streams, goal)
            if kills:
                spin(self._rng.uniform(0, 300e-6))
                self._server.kill()
                for stream in streams:
                    stream.drain()
        self._note_replies(streams, Period.since(began))
        if kills:
            self._note_counters(streams)

    def _note_replies(self, streams, period):
        for stream in streams:
            for request, is_answered, reply in stream.exchanges():
                self.totals["answered" if is_answered else "unanswered"] += 1
                self.totals["refusals"] += reply == OUT_OF_MEMORY
                self._model.note_exchange(request, is_answered, reply, period)

    def _note_counters(self, streams):
        """They start from zero in each run of the server."""
        def latest(name):
            return max(stream.stats.get(name, 0) for stream in streams)

        assert latest("damage_found") == latest("badcrc_from_extstore") == 0
        for name in SERVER_COUNTERS:
            self.totals[name] += latest(name)

    def _read_all(self, server, model):
        client = server.connect()
        keys = model.keys()
        began = time.time()
        hits = client.gets_many(keys)
        period = Period.since(began)
        for key in keys:
            model.note_read(key, hits.get(key), period)
        assert client.stats("pool")["damage_found"] == 0
        assert_no_trouble(client)
        return hits

    def _check_pool(self):
        result = run_tool("check", self._pool)
        assert result.status == 0 and result.fields["result"].startswith("sound"), result
        assert "from the tier" not in result.fields.get("warning", ""), result

    def _restart_beside_a_copy(self):
        """A copy has only its log to go by. It may differ from the original about a write that was
        never answered; whether a key may be missing is for the model to say."""
        settled = [key for key in self._model.keys() if not self._model.is_in_doubt(key)]
        shutil.copyfile(self._pool, self._copy)
        if tier_of(self._pool).exists():
            shutil.copyfile(tier_of(self._pool), tier_of(self._copy))
        self._start(self._copy_server, "rebuilt")
        in_copy = self._read_all(self._copy_server, self._model.copy())
        self._copy_server.kill()
        self._copy.unlink()

        self._start(self._server, "after_crash")
        in_original = self._read_all(self._server, self._model)
        for key in settled:
            if key in in_copy and key in in_original:
                assert in_copy[key] == in_original[key], key
        self.totals["copies"] += 1

    def _check_after_expiry(self):
        """An expiry shows only by passing. All near ones have passed in the next second."""
        time.sleep(1 + CLOCK_LAG_SECONDS - time.time() % 1)
        client = self._server.connect()
        most_items = exact_item_count(client)
        hits = self._read_all(self._server, self._model)
        # The cleaner may still be evicting.
        assert settled_item_count(client, len(hits)) <= len(hits) <= most_items
