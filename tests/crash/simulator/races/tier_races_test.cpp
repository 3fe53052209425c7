/// Each step of the tier, stalled and crashed at each of its places.
#include "tests/crash/simulator/races/directed_race.h"
#include "tests/crash/simulator/races/log_layout.h"
#include "tests/crash/simulator/simulator_suite.h"

namespace stillcached::testing {
namespace {

/// Key 0 is the one that the threads meet at.
class TierRaces : public SimulatorTest {
 protected:
  static constexpr std::size_t kKeys = 48;

  static void explore(DirectedRace race, WhenFull when_full = WhenFull::refuse) {
    race.key_count = kKeys;
    try {
      RigOptions options = rig_options(engine(), row(), when_full, 32);
      options.tier.pages = 8;
      EXPECT_GT(stall_at_each_point(race, options, test_seed()), 5U);
    } catch (const std::exception& error) {
      FAIL() << error.what();
    }
  }

  static const TierCounters& counters(Machine& machine) {
    return machine.rig.store->tier_counters();
  }

  /// Has the cleaner demote every value, at once.
  static void demote(Machine& machine, Client& /*client*/) {
    machine.rig.store->set_tier_policy({.least_value_bytes = 64, .most_age_seconds = 0});
    while (machine.clean()) {
    }
    machine.rig.store->set_tier_policy({.least_value_bytes = 64});
  }

  /// A small value and a large one, in the pool.
  static void store_values(Machine& machine, Client& client) {
    client.set(1, 300);
    client.set(0, 2500);
    end_segments(machine);
  }

  /// Leaves key 0 as the only value of a page that is not being written.
  static void store_in_own_page(Machine& machine, Client& client) {
    client.set(0, 300);
    demote(machine, client);
    machine.rig.store->cleaner().close();
    machine.sync(LogSync::Lengths::durable);
  }

  /// Gives five more pages a value each, so that the next step compacts one of the six.
  static void use_up_pages(Machine& machine, Client& client) {
    store_in_own_page(machine, client);
    for (std::size_t key = 1; key < 6; ++key) {
      client.set(key, 600);
      machine.rig.store->set_tier_policy({.least_value_bytes = 64, .most_age_seconds = 0});
      while (counters(machine).demoted_items.value() <= key) machine.clean();
      machine.rig.store->cleaner().close();
    }
    machine.rig.store->set_tier_policy({.least_value_bytes = 64});
    machine.sync(LogSync::Lengths::durable);
    CHECK(counters(machine).compacted_items.value() == 0);
  }

  /// Compacts the page of key 0, and writes that page anew.
  static void compact_and_reuse(Machine& machine, Client& client) {
    while (counters(machine).pages_reclaimed.value() == 0) machine.clean();
    machine.rig.store->cleaner().close();
    client.set(7, 900);
    demote(machine, client);
  }

  static void get(Machine& /*machine*/, Client& client) { client.get(0); }
  static void append(Machine& /*machine*/, Client& client) { client.append(0, 10); }
  static void flush_all(Machine& /*machine*/, Client& client) { client.flush_all(); }
};

INSTANTIATE_TEST_SUITE_P(Scheduled, TierRaces,
                         ::testing::Combine(::testing::Values(Index::kNames.front()),
                                            ::testing::Values(Row::dax, Row::always)),
                         SimulatorTest::name);

TEST_P(TierRaces, ADemotionLosesNothingWhereverItIsCut) {
  explore(
      {.prepare = store_values, .stalled = demote, .meanwhile = get, .only_after_stores = true});
}

TEST_P(TierRaces, ACompactionLosesNothingWhereverItIsCut) {
  explore({.prepare = use_up_pages,
           .stalled = compact_and_reuse,
           .meanwhile = get,
           .only_after_stores = true});
}

TEST_P(TierRaces, APageIsFreedOnlyOnceWhatEmptiedItIsDurable) {
  explore({store_in_own_page, [](Machine&, Client& client) { client.set(0, 20); },
           [](Machine& machine, Client&) { machine.clean(); }});
}

TEST_P(TierRaces, ADropIsDurableOnceAReplyRevealsIt) {
  const auto drop = [](Machine& machine, Client&) { machine.catalog().tier_pages().free({0, 0}); };
  const auto peek = [](Machine& machine, Client& client) {
    client.peek(0);
    machine.sync();
  };
  explore({store_in_own_page, drop, peek}, WhenFull::evict);
}

/// Races that go wrong without a crash, and so alike on every medium.
using LiveTierRaces = TierRaces;
INSTANTIATE_TEST_SUITE_P(Scheduled, LiveTierRaces,
                         ::testing::Values(std::tuple(DashIndex::kName, Row::dax)),
                         SimulatorTest::name);

TEST_P(LiveTierRaces, ADemotionDoesNotUndoAnAppend) {
  explore(
      {.prepare = store_values, .stalled = demote, .meanwhile = append, .only_after_stores = true});
}

TEST_P(LiveTierRaces, ADemotionDoesNotCarryAValuePastAFlush) {
  explore({.prepare = store_values,
           .stalled = demote,
           .meanwhile = flush_all,
           .only_after_stores = true});
}

TEST_P(LiveTierRaces, ACompactionDoesNotCarryAValuePastAFlush) {
  explore({.prepare = use_up_pages,
           .stalled = compact_and_reuse,
           .meanwhile = flush_all,
           .only_after_stores = true});
}

TEST_P(LiveTierRaces, AValueThatIsDemotedDuringARequestIsNeverAMiss) {
  explore({store_values, get, demote});
  explore({store_values, append, demote});
}

TEST_P(LiveTierRaces, AValueThatIsMovedDuringItsReadIsNeverAMiss) {
  explore({use_up_pages, get, compact_and_reuse});
}

TEST_P(LiveTierRaces, APromotionDoesNotUndoADelete) {
  const auto read_once = [](Machine& machine, Client& client) {
    store_in_own_page(machine, client);
    client.get(0);
  };
  explore({read_once, get, [](Machine&, Client& client) { client.erase(0); }});
}

}  // namespace
}  // namespace stillcached::testing
