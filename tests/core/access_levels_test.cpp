#include <map>
#include <random>

#include "tests/core/store_suite.h"
#include "tests/support/seed.h"

namespace stillcached::testing {
namespace {

class AccessLevelsTest : public ::testing::Test {
 protected:
  /// Writes a few segments of items, and returns their records.
  std::vector<Reference> fill(const std::function<std::size_t()>& value_bytes) {
    std::vector<Reference> records;
    for (std::size_t key = 0; catalog.segments().list().size() < 5; ++key) {
      user.set(key_of(key), std::string(value_bytes(), 'v'));
      records.push_back(catalog.find_item(catalog.key(key_of(key))));
    }
    return records;
  }

  ManualClock clock;
  StoreRig rig{{.geometry = {.extent_bytes = PoolGeometry::kMaxExtentBytes, .extent_count = 20}},
               clock};
  StoreUser user{rig};
  Catalog& catalog = rig.store->catalog();
  AccessLevels& levels = catalog.access_levels();
};

class OfEachSize : public AccessLevelsTest, public ::testing::WithParamInterface<std::size_t> {};

INSTANTIATE_TEST_SUITE_P(AccessLevels, OfEachSize,
                         ::testing::Values(1, 100, 500, 1000, 4000, 30'000));

TEST_P(OfEachSize, TakeMemoryByTheItemAndOnlyOnceItIsWarm) {
  const std::vector<Reference> records = fill(GetParam);
  EXPECT_EQ(levels.used_bytes(), 0U);
  for (const Reference record : records) levels.note_read(record);
  levels.free_retired();
  EXPECT_LE(levels.used_bytes(), 16 * records.size() + 1024);
  EXPECT_TRUE(
      std::ranges::all_of(records, [&](Reference record) { return levels.was_read(record); }));

  user.flush_all(clock.now());
  rig.settle();
  EXPECT_EQ(levels.used_bytes(), 0U);
}

TEST_F(AccessLevelsTest, AgreeWithAPlainMapThroughEveryFormOfTable) {
  std::mt19937_64 random(test_seed());
  std::size_t written = 0;
  const std::vector<Reference> records = fill([&] {
    return random() % (++written < 300 ? 30'000 : written < 4000 ? 2000 : 200);
  });
  std::map<Reference, AccessLevel> expected;
  for (int round = 0; round < 12; ++round) {
    for (int step = 0; step < 20 << round; ++step) {
      const Reference record = records[random() % records.size()];
      levels.set(record, expected[record] = static_cast<AccessLevel>(random() % 4));
    }
    for (const Reference record : records) ASSERT_EQ(levels.get(record), expected[record]);
  }
}

TEST_F(AccessLevelsTest, KeepATableUntilItsReadersHaveLeft) {
  const Reference record = fill([] { return 30'000; }).front();
  levels.note_read(record);
  {
    const Batch reader(user.session);
    levels.clear(rig.pool->extent_of(record));
    levels.free_retired();
    EXPECT_GT(levels.used_bytes(), 0U);
  }
  levels.free_retired();
  EXPECT_EQ(levels.used_bytes(), 0U);
}

}  // namespace
}  // namespace stillcached::testing
