/// Rules of the log that take a certain order of commands, cleanings and crashes, and no race.

#include "tests/crash/simulator/races/directed_race.h"
#include "tests/crash/simulator/races/log_layout.h"
#include "tests/crash/simulator/simulator_suite.h"

namespace stillcached::testing {
namespace {

/// A start throws if any key has a state that its history does not allow.
class LogRules : public SimulatorTest {
 protected:
  static std::unique_ptr<Machine> new_machine(std::size_t key_count = 16) {
    RigOptions options = rig_options(engine(), row(), WhenFull::refuse, 48);
    options.hash_seed = test_seed();
    return Machine::start(Remains::of_new_pool(options, key_count), *options.hash_seed);
  }

  static bool is_there_after_rebuild(Machine& machine, std::size_t key) {
    machine.sync();
    check_crashes(machine);
    return Client(*Machine::start(machine.crash({.loses_index = true}), 0)).get(key);
  }

  /// Leaves a version of key 0 in a segment that stays.
  static void store_old_version(Machine& machine, Client& client) {
    client.set(0, 100);
    add_ballast(client, 1);
    end_segments(machine);
  }

  std::unique_ptr<Machine> first = new_machine();
  Machine& machine = *first;
  Client client{machine};
};

INSTANTIATE_TEST_SUITE_P(Scheduled, LogRules,
                         ::testing::Combine(::testing::Values(Index::kNames.front()),
                                            SimulatorTest::all_rows()),
                         SimulatorTest::name);

TEST_P(LogRules, CasIdsRiseWithinAnEraAndACopyKeepsItsOwn) {
  for (int version = 0; version < 3; ++version) client.set(0, 100);
  compact(machine, segment_of(machine, 0));
  EXPECT_TRUE(is_there_after_rebuild(machine, 0));
}

TEST_P(LogRules, AKeyThatUsesUpItsErasIdsRepeatsNone) {
  // Segments are small here, and opening one starts an era. So most numbers go to no record.
  Catalog& catalog = machine.catalog();
  client.set(0, 100);
  {
    KeyLocks::Guard lock(catalog.locks(), catalog.key(key_of(0)).hash);
    while (lock.has_cas_id_left(catalog.log().eras())) lock.next_sequence(catalog.log().eras());
  }
  EXPECT_TRUE(client.set(0, 100));
}

TEST_P(LogRules, NoCasIdRepeatsAfterManyEras) {
  Eras& eras = machine.catalog().log().eras();
  for (int era = 0; era < 200'000; ++era) {
    if (!eras.advance()) eras.keep_ceiling_ahead();
  }
  client.set(0, 100);
  EXPECT_TRUE(Client(*Machine::start(machine.crash({}), 0)).set(0, 100));
}

TEST_P(LogRules, AWriteThatTheIndexRefusedIsNotFoundByARebuild) {
  constexpr std::size_t kKeys = 5000;
  const std::unique_ptr<Machine> growing = new_machine(kKeys);
  FreeExtents& free_extents = growing->catalog().free_extents();
  Client writer(*growing);
  const std::uint64_t first_index_bytes = growing->rig.store->stats().index_bytes;
  // Each key is first tried while the index can get no extent, until it has needed one.
  for (std::size_t key = 0; growing->rig.store->stats().index_bytes == first_index_bytes; ++key) {
    ASSERT_LT(key, kKeys);
    std::vector<ExtentId> withheld;
    while (const auto extent = free_extents.take(Claim::cleaning)) withheld.push_back(*extent);
    const bool is_stored = writer.try_set(key, 0);
    for (const ExtentId extent : withheld) free_extents.give_back(extent);
    if (is_stored) continue;
    // Until the voiding is durable, a power cut may undo it.
    growing->sync();
    ASSERT_FALSE(is_there_after_rebuild(*growing, key));
    ASSERT_TRUE(writer.set(key, 0));
  }
}

TEST_P(LogRules, ATombstoneOutlastsTheVersionThatItHides) {
  store_old_version(machine, client);
  client.erase(0);
  client.set(5, 100);
  compact(machine, segment_of(machine, 5));
  EXPECT_FALSE(is_there_after_rebuild(machine, 0));
}

TEST_P(LogRules, AnExpiredItemLeavesATombstoneForTheVersionThatItHides) {
  store_old_version(machine, client);
  client.set(0, 100, machine.now() + 1);
  machine.advance_clock(1);
  compact(machine, segment_of(machine, 0));
  EXPECT_FALSE(is_there_after_rebuild(machine, 0));
}

TEST_P(LogRules, AFlushLeavesNoSegmentPartlyFlushed) {
  client.set(0, 100);
  client.flush_all();
  client.set(1, 100);
  EXPECT_EQ(machine.rig.store->stats().live.items, 1U);
  EXPECT_FALSE(client.get(0));
  EXPECT_TRUE(is_there_after_rebuild(machine, 1));
}

/// Only a disk can keep a record and lose an earlier one.
using LogRulesOnDisk = LogRules;
INSTANTIATE_TEST_SUITE_P(Scheduled, LogRulesOnDisk,
                         ::testing::Combine(::testing::Values(Index::kNames.front()),
                                            ::testing::Values(Row::always, Row::periodic)),
                         SimulatorTest::name);

TEST_P(LogRulesOnDisk, AnItemHidesWhatALostTombstoneShouldHave) {
  store_old_version(machine, client);
  Client other(machine);
  client.set(5, 100);
  other.set(6, 100);
  ASSERT_NE(segment_of(machine, 5), segment_of(machine, 6));
  machine.sync();
  client.erase(0);
  other.set(0, 100, machine.now() + 1);

  int survivals = 0;
  for (int cut = 0; cut < 64; ++cut) {
    const std::unique_ptr<Machine> next = Machine::start(machine.crash({.survival = 0.5}), cut);
    if (!Client(*next).get(0) || segment_of(*next, 0) != segment_of(*next, 6)) continue;
    ++survivals;
    next->advance_clock(1);
    compact(*next, segment_of(*next, 0));
    ASSERT_FALSE(is_there_after_rebuild(*next, 0));
  }
  EXPECT_GT(survivals, 8);
}

}  // namespace
}  // namespace stillcached::testing
