#include "tests/core/store_suite.h"
#include "tests/fuzz/damaged_pool.h"
#include "tests/support/seed.h"

namespace stillcached::testing {
namespace {

TEST(RandomDamage, NeverYieldsAWrongValueAndCanAlwaysBeRepaired) {
  std::mt19937_64 random(test_seed());
  std::size_t refused = 0;
  std::size_t rebuilt_in_use = 0;
  std::size_t with_damaged_records = 0;
  const std::uint64_t least_rounds = number_from_environment("STILLCACHED_ROUNDS", 150);
  for (std::uint64_t round = 0;
       round < least_rounds || std::min({refused, rebuilt_in_use, with_damaged_records}) < 3;
       ++round) {
    ASSERT_LT(round, least_rounds + 1000);
    std::array<std::uint8_t, 24> input{};
    for (std::uint8_t& byte : input) byte = static_cast<std::uint8_t>(random());
    const DamagedPool::Outcome outcome = DamagedPool::run(input);
    refused += outcome.was_refused ? 1 : 0;
    rebuilt_in_use += outcome.was_rebuilt_in_use ? 1 : 0;
    with_damaged_records += outcome.has_met_damaged_record ? 1 : 0;
  }
}

class Damaged : public StoreTest {
 protected:
  /// Leaves "victim" deleted, with its item and its tombstone in different segments, then writes
  /// "newer" in a third. Returns the tombstone.
  Reference write_history() {
    StoreUser user(rig);
    Catalog& catalog = rig.store->catalog();
    user.set("victim", "stale");
    user.set("older", "value");
    catalog.log().seal();
    user.erase("victim");
    const Reference tombstone = rig.pool->start_of(catalog.segments().list().back());
    user.set("neighbour", "value");
    catalog.log().seal();
    user.set("newer", "value");
    catalog.segments().syncs().run();
    return tombstone;
  }

  void flip(Reference offset) { *rig.pool->at(offset) ^= std::byte{1}; }

  /// Of the index's slot that holds the key.
  Reference slot_of(std::string_view key) {
    Catalog& catalog = rig.store->catalog();
    const Reference wanted = guarded(catalog.find_item(catalog.key(key)));
    for (const ExtentId extent : rig.pool->extents_in(ExtentUse::index)) {
      for (std::size_t offset = 0; offset < rig.pool->extent_bytes(); offset += 8) {
        std::uint64_t word = 0;
        std::memcpy(&word, &rig.pool->bytes_of(extent)[offset], sizeof(word));
        if (word % (Reference{1} << kReferenceBits) == wanted)
          return rig.pool->start_of(extent) + offset;
      }
    }
    throw std::logic_error("no slot holds the key");
  }

  std::set<std::string> keys_after_repair(OlderItems older) {
    rig.store.reset();
    repair_log(*rig.pool, older, {});
    rig.reopen();
    expect_sound(rig);
    return StoreUser(rig).list_keys();
  }

  using Keys = std::set<std::string>;
  StoreRig rig{options(), clock};
};

INSTANTIATE_TEST_SUITE_P(Store, Damaged, StoreTest::all(), StoreTest::name);
using DamagedIndex = Damaged;
INSTANTIATE_TEST_SUITE_P(Store, DamagedIndex, StoreTest::with_index_in_pool(), StoreTest::name);

TEST_P(Damaged, ALostDeleteStopsARebuildAndRepairDropsAllThatIsNotNewer) {
  flip(write_history() + sizeof(RecordHeader));
  if (rig.has_index_in_pool()) {
    rig.reopen();
    EXPECT_FALSE(StoreUser(rig).get("victim"));
  } else {
    EXPECT_THROW(rig.reopen(), PoolDamage);
  }
  EXPECT_THROW(rig.reopen(true), PoolDamage);
  EXPECT_EQ(keys_after_repair(OlderItems::drop), Keys{"newer"});
}

TEST_P(Damaged, RepairCanKeepTheOlderItemsInstead) {
  flip(write_history() + sizeof(RecordHeader));
  EXPECT_EQ(keys_after_repair(OlderItems::keep), (Keys{"victim", "older", "neighbour", "newer"}));
}

TEST_P(Damaged, ABadRecordPastTheSyncedLengthIsATornTail) {
  write_history();
  StoreUser(rig).set("torn", "value");
  const Reference torn = rig.store->catalog().find_item(rig.store->catalog().key("torn"));
  flip(torn + sizeof(RecordHeader));
  // On DAX a record is durable as soon as it is committed.
  if (rig.options.method == Method::cache_lines) {
    EXPECT_THROW(rig.reopen(true), PoolDamage);
    return;
  }
  EXPECT_FALSE(find_log_damage(*rig.pool, {}).empty()) << "only a power cut tears a tail";
  rig.reopen(true);
  EXPECT_EQ(StoreUser(rig).list_keys(), (Keys{"older", "neighbour", "newer"}));
  expect_sound(rig);
}

TEST_P(Damaged, ALossIsRememberedPastItsSegmentUntilTheCleanerHasOutlivedIt) {
  const Reference tombstone = write_history();
  flip(tombstone + sizeof(RecordHeader));
  rig.pool->entry(rig.pool->extent_of(tombstone)).set_cleaning(Cleaning::compacting);
  rig.store->catalog().segments().note_changed(rig.pool->extent_of(tombstone));
  rig.keep_house();
  ASSERT_EQ(rig.pool->owner(rig.pool->extent_of(tombstone)).use, ExtentUse::free);
  EXPECT_THROW(StoreRig(rig.options, clock, rig.image(), true), PoolDamage);

  rig.settle();
  rig.reopen(true);
  EXPECT_EQ(StoreUser(rig).list_keys(), (Keys{"older", "neighbour", "newer"}));
}

TEST_P(Damaged, DamageThatAFlushHasCoveredStopsNothing) {
  flip(write_history() + sizeof(RecordHeader));
  StoreUser(rig).flush_all(clock.now());
  StoreUser(rig).set("later", "value");
  rig.reopen(true);
  EXPECT_EQ(StoreUser(rig).list_keys(), Keys{"later"});
}

TEST_P(DamagedIndex, NoFlippedBitOfAReferenceLeadsToAnOlderVersion) {
  // Records of 32 bytes in a row, so that most bits of the last one's offset lead to another.
  StoreUser user(rig);
  for (int version = 100; version < 228; ++version) user.set("key:value", std::to_string(version));
  for (int bit = 0; bit < kReferenceBits; ++bit) {
    *rig.pool->at(slot_of("key:value") + bit / 8) ^= std::byte{1} << bit % 8;
    ASSERT_EQ(user.get("key:value").value_or(Stored{}).value, "227") << bit;
    ASSERT_EQ(rig.store->catalog().index_health().rebuilds(), bit + 1U);
  }
  expect_sound(rig);
}

TEST_P(DamagedIndex, ARebuildInUseDoesNotBringBackAKeyThatTheIndexHadLostUnnoticed) {
  write_history();
  std::memset(rig.pool->at(slot_of("older")), 0, 8);
  const std::vector<std::string> faults = compare_index_with_log(rig.store->catalog(), {}).faults;
  ASSERT_EQ(faults.size(), 1U);
  EXPECT_TRUE(faults.front().ends_with("is missing from the index"));
  StoreUser user(rig);
  user.erase("older");
  flip(slot_of("newer"));
  EXPECT_TRUE(user.get("newer"));
  EXPECT_EQ(user.list_keys(), (Keys{"neighbour", "newer"}));
}

TEST_P(DamagedIndex, AChangeOfEngineDoesNotBringBackAKeyThatTheIndexHadLostUnnoticed) {
  write_history();
  std::memset(rig.pool->at(slot_of("older")), 0, 8);
  StoreUser(rig).erase("older");
  rig.options.engine = Index::kNames[rig.options.engine == Index::kNames[0] ? 1 : 0];
  rig.reopen();
  EXPECT_EQ(StoreUser(rig).list_keys(), (Keys{"neighbour", "newer"}));
}

TEST_P(Damaged, AWordThatHidesNoRecordIsRepairedWithoutLoss) {
  write_history();
  StoreUser(rig).touch("older", clock.now() + 100);
  PoolRoot& root = rig.pool->root();
  const auto expect_no_loss = [&](CheckedWord& word) {
    *reinterpret_cast<std::byte*>(&word) ^= std::byte{1};
    EXPECT_THROW(rig.reopen(), PoolDamage);
    EXPECT_EQ(keys_after_repair(OlderItems::drop), (Keys{"older", "neighbour", "newer"}));
  };
  expect_no_loss(root.last_time);
  expect_no_loss(root.clock_lead);
  expect_no_loss(root.era_ceiling);
  expect_no_loss(rig.pool->entry(rig.pool->segments().back()).sealed_era);
  expect_no_loss(rig.pool->entry(rig.pool->extents_in(ExtentUse::free).front()).owner);
}

TEST_P(DamagedIndex, TheIndexOfAClosedPoolIsRebuiltWhole) {
  write_history();
  const Reference slot = slot_of("older");
  rig.store->close();
  std::memset(rig.pool->at(slot), 0, 8);
  rig.reopen();
  EXPECT_EQ(rig.store->start_kind(), StartKind::rebuilt);
  EXPECT_EQ(StoreUser(rig).list_keys(), (Keys{"older", "neighbour", "newer"}));
}

TEST_P(Damaged, EveryBitOfARuleOrARowIsGuarded) {
  write_history();
  StoreUser(rig).flush_prefix("old");
  PoolRoot& root = rig.pool->root();
  const auto bytes_of = [](auto& first, std::size_t words) {
    return std::span(reinterpret_cast<std::byte*>(&first), 8 * words);
  };
  ExtentEntry& row = rig.pool->entry(rig.pool->segments().front());
  for (const std::span<std::byte> bytes :
       {bytes_of(root.identity, 9), bytes_of(root.era_ceiling, 4), bytes_of(root.flush_all_era, 4),
        bytes_of(root.prefix_rules[0][0], 2), bytes_of(row, 6)}) {
    for (std::size_t bit = 0; bit < 8 * bytes.size(); ++bit) {
      bytes[bit / 8] ^= std::byte{1} << bit % 8;
      ASSERT_FALSE(find_metadata_damage(*rig.pool).empty()) << bit;
      bytes[bit / 8] ^= std::byte{1} << bit % 8;
    }
  }
}

TEST_P(Damaged, ARepairThatIsKilledCanBeRunAgain) {
  flip(write_history() + sizeof(RecordHeader));
  rig.store.reset();
  std::vector<std::vector<std::byte>> images;
  rig.persistence.observer = [&](const ObservedPersistence::Call&) {
    images.emplace_back(rig.image().begin(), rig.image().end());
  };
  repair_log(*rig.pool, OlderItems::drop, {});
  rig.persistence.observer = nullptr;
  // An index that has survived is consulted first.
  ASSERT_GT(images.size(), rig.has_index_in_pool() ? 5U : 3U);
  for (const std::vector<std::byte>& image : images) {
    std::ranges::copy(image, rig.image().begin());
    EXPECT_EQ(keys_after_repair(OlderItems::drop), Keys{"newer"});
  }
}

}  // namespace
}  // namespace stillcached::testing
