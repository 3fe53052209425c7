#include "tests/crash/simulator/races/directed_race.h"
#include "tests/crash/simulator/races/log_layout.h"
#include "tests/crash/simulator/simulator_suite.h"

namespace stillcached::testing {
namespace {

/// Key 0 is the one that the threads meet at. No other key has it for a prefix.
class DirectedRaces : public SimulatorTest {
 protected:
  /// Where the store may evict, no item counts as lost.
  static void explore(const DirectedRace& race, WhenFull when_full = WhenFull::refuse) {
    try {
      const RigOptions options = rig_options(engine(), row(), when_full, 32);
      const std::size_t runs = stall_at_each_point(race, options, test_seed());
      EXPECT_GT(runs, 10U);
      std::cout << "runs: " << runs << "\n";
    } catch (const std::exception& error) {
      FAIL() << error.what();
    }
  }

  /// In two segments, which the cleaner leaves alone.
  static void store_two_versions(Machine& machine, Client& client) {
    for (const std::size_t ballast : {1, 3}) {
      client.set(0, 100);
      add_ballast(client, ballast);
      end_segments(machine);
    }
  }

  static void flush_two_versions(Machine& machine, Client& client) {
    store_two_versions(machine, client);
    client.flush_prefix(key_of(0));
  }

  static void finish_sweep(Machine& machine, Client& /*client*/) {
    while (machine.catalog().prefix_rules().count() > 0) machine.clean();
  }

  static void get(Machine& /*machine*/, Client& client) { client.get(0); }
  static void append(Machine& /*machine*/, Client& client) { client.append(0, 10); }
  static void get_and_sync(Machine& machine, Client& client) {
    client.get(0);
    machine.sync();
  }
};

auto default_engine() { return ::testing::Values(Index::kNames.front()); }

INSTANTIATE_TEST_SUITE_P(Scheduled, DirectedRaces,
                         ::testing::Combine(default_engine(), SimulatorTest::all_rows()),
                         SimulatorTest::name);

TEST_P(DirectedRaces, AnOverwriteIsDurableOnceAnyReplyRevealsIt) {
  explore({store_two_versions, [](Machine&, Client& client) { client.set(0, 200); }, get_and_sync});
}

TEST_P(DirectedRaces, ADeleteIsDurableOnceAnyReplyRevealsIt) {
  explore({store_two_versions, [](Machine&, Client& client) { client.erase(0); }, get_and_sync});
}

TEST_P(DirectedRaces, AFlushIsDurableOnceAnyReplyRevealsIt) {
  explore({store_two_versions, [](Machine&, Client& client) { client.flush_all(); }, get_and_sync});
}

TEST_P(DirectedRaces, APrefixFlushIsDurableOnceAnyReplyRevealsIt) {
  explore({store_two_versions, [](Machine&, Client& client) { client.flush_prefix(key_of(0)); },
           get_and_sync});
}

TEST_P(DirectedRaces, ASweepBringsNothingBackWhereverItIsCut) {
  explore({.prepare = flush_two_versions, .stalled = finish_sweep, .only_after_stores = true});
}

TEST_P(DirectedRaces, ASweepThatSkipsFlushedSegmentsBringsNothingBack) {
  const auto flush_all_in_mid_sweep = [](Machine& machine, Client& client) {
    store_two_versions(machine, client);
    // More segments than one step sweeps, and the oldest come last.
    for (std::size_t ballast = 5; ballast < 25; ballast += 2) {
      add_ballast(client, ballast);
      end_segments(machine);
    }
    client.flush_prefix(key_of(0));
    machine.sync();
    machine.clean();
    CHECK(machine.catalog().prefix_rules().count() == 1);
    client.flush_all();
  };
  explore({.prepare = flush_all_in_mid_sweep, .stalled = finish_sweep, .only_after_stores = true});
}

TEST_P(DirectedRaces, ASegmentIsCleanedAndReusedWithoutLossWhereverThatIsCut) {
  const auto clean_and_reuse = [](Machine& machine, Client& client) {
    compact(machine, segment_of(machine, 0));
    add_ballast(client, 5);
    machine.sync();
  };
  explore({.prepare = store_two_versions, .stalled = clean_and_reuse, .only_after_stores = true});
}

/// Races that go wrong without a crash, and so alike on every medium.
using LiveRaces = DirectedRaces;
INSTANTIATE_TEST_SUITE_P(Scheduled, LiveRaces,
                         ::testing::Combine(default_engine(), ::testing::Values(Row::dax)),
                         SimulatorTest::name);

TEST_P(LiveRaces, AnAppendDoesNotCarryAValuePastAFlush) {
  explore({store_two_versions, append, [](Machine&, Client& client) { client.flush_all(); }});
}

TEST_P(LiveRaces, AnAppendDoesNotCarryAValuePastADelayedFlush) {
  const auto prepare = [](Machine& machine, Client& client) {
    store_two_versions(machine, client);
    client.flush_all_after(100);
  };
  explore({prepare, append, [](Machine&, Client& client) { client.await_delayed_flush(100); }});
}

TEST_P(LiveRaces, AnAppendDoesNotCarryAValuePastAPrefixFlush) {
  explore({store_two_versions, append,
           [](Machine&, Client& client) { client.flush_prefix(key_of(0)); }});
}

TEST_P(LiveRaces, AReaderNeverMeetsARecordThatASweepHasVoided) {
  explore({flush_two_versions, get, finish_sweep});
}

TEST_P(LiveRaces, AReaderDoesNotSlipBetweenAFlushAndTheEndOfASweep) {
  explore({flush_two_versions, get, [](Machine& machine, Client& client) {
             client.flush_all();
             finish_sweep(machine, client);
           }});
}

TEST_P(LiveRaces, AReaderIsOutOfASegmentBeforeItIsReused) {
  explore({store_two_versions, get, [](Machine& machine, Client& client) {
             compact(machine, segment_of(machine, 0));
             add_ballast(client, 5);
           }});
}

TEST_P(LiveRaces, AWriterGetsASegmentOnlyOnceItIsRetired) {
  explore({.prepare = store_two_versions,
           .stalled = [](Machine& machine, Client&) { compact(machine, segment_of(machine, 0)); },
           .meanwhile = [](Machine&, Client& client) { add_ballast(client, 5); },
           .only_after_stores = true});
}

/// Each engine has its own moment at which a reader first misses an entry.
using EvictionRaces = DirectedRaces;
INSTANTIATE_TEST_SUITE_P(Scheduled, EvictionRaces,
                         ::testing::Values(std::tuple(DashIndex::kName, Row::dax),
                                           std::tuple(ClevelIndex::kName, Row::dax),
                                           std::tuple(DashIndex::kName, Row::always)),
                         SimulatorTest::name);

TEST_P(EvictionRaces, AnEvictionIsDurableOnceAReplyRevealsIt) {
  constexpr std::size_t kKeys = 512;
  const auto fill = [](Machine& machine, Client& client) {
    for (std::size_t key = 0; !machine.catalog().free_extents().is_short(); ++key) {
      CHECK(key < kKeys);
      client.set(key, 960);
    }
    machine.sync(LogSync::Lengths::durable);
  };
  const auto evict = [](Machine& machine, Client&) {
    while (machine.rig.store->cleaner().counters().items_evicted.value() == 0) machine.clean();
  };
  const auto read_oldest_and_sync = [](Machine& machine, Client& client) {
    for (std::size_t key = 0; key < 4; ++key) client.peek(key);
    machine.sync();
  };
  explore({fill, evict, read_oldest_and_sync, kKeys, true}, WhenFull::evict);
}

}  // namespace
}  // namespace stillcached::testing
