#include "tests/core/model.h"
#include "tests/support/seed.h"

namespace stillcached::testing {
namespace {

class SavedUsage : public StoreTest {
 protected:
  /// What the cleaner would decide by.
  std::vector<SegmentSummary> summaries() {
    std::vector<SegmentSummary> all;
    for (const ExtentId extent : rig.store->catalog().segments().list()) {
      all.push_back(summarize(rig.store->catalog(), extent, clock.now()));
      // A class with nothing live is not saved, so its expiry is not awaited any more.
      all.back().next_expiry = kNever;
    }
    return all;
  }

  void fill() {
    StoreUser user(rig);
    for (std::size_t key = 0; key < 2000; ++key) {
      user.set(key_of(key % 1500), value_of(key, key % 100 == 0 ? 5000 : 100),
               key % 3 == 0 ? clock.now() + static_cast<UnixTime>(key % 200 + 1) : kNever);
      if (key % 7 == 0) user.erase(key_of(key / 2));
    }
    rig.settle();
  }

  void restart() {
    rig.store->close();
    rig.reopen(/*rebuild=*/true);
  }
  bool is_exact() { return rig.store->stats().is_live_exact; }

  StoreRig rig{options(), clock};
};

INSTANTIATE_TEST_SUITE_P(Store, SavedUsage, StoreTest::with_index_in_pool(), StoreTest::name);

TEST_P(SavedUsage, IsAllThatTheCleanerKnewBeforeTheStop) {
  fill();
  rig.store->close();
  const std::vector<SegmentSummary> before = summaries();
  const std::size_t largest_value_bytes = rig.store->catalog().segments().large_values().largest();
  clock.advance(100);
  const std::vector<SegmentSummary> later = summaries();
  ASSERT_NE(before, later);

  rig.reopen();
  EXPECT_TRUE(is_exact());
  EXPECT_EQ(summaries(), later);
  EXPECT_EQ(rig.store->catalog().segments().large_values().largest(), largest_value_bytes);
  rig.store->cleaner().step(LogReading::proceeds);
  EXPECT_FALSE(rig.store->cleaner().is_reading_log());
}

TEST_P(SavedUsage, StaysRightThroughManyStops) {
  Model model(test_seed(), clock, {.key_count = 1500});
  for (int life = 0; life < 6; ++life) {
    model.run(rig, 3000);
    restart();
    expect_sound(rig);
  }
}

TEST_P(SavedUsage, ServesOneStartOnly) {
  fill();
  restart();
  StoreUser(rig).erase(key_of(1499));
  rig.reopen();
  EXPECT_FALSE(is_exact());
  expect_sound(rig);
}

TEST_P(SavedUsage, LeavesToTheScanWhatWasNotCountedYet) {
  fill();
  rig.reopen();
  rig.store->cleaner().step();
  const std::uint64_t counted = rig.store->stats().live.items;
  restart();
  EXPECT_GT(counted, 0U);
  EXPECT_EQ(rig.store->stats().live.items, counted);
  EXPECT_FALSE(is_exact());
  expect_sound(rig);
}

TEST_P(SavedUsage, IsIgnoredIfDamaged) {
  fill();
  const std::uint64_t items = rig.store->stats().live.items;
  const auto in_root = [](auto& word) { return reinterpret_cast<std::byte*>(&word); };
  PoolRoot& root = rig.pool->root();
  for (std::size_t place = 0; place < 4; ++place) {
    rig.store->close();
    const std::array places = {
        rig.pool->bytes_of(rig.pool->extents_in(ExtentUse::free).front()).data() + 2100,
        in_root(root.saved_usage_checksum), in_root(root.saved_usage_bytes),
        in_root(root.saved_usage_bytes) + 6};
    *places[place] ^= std::byte{4};
    rig.reopen();
    EXPECT_EQ(rig.store->start_kind(), StartKind::after_clean_stop);
    EXPECT_FALSE(is_exact());
    EXPECT_EQ(rig.settle().live.items, items);
  }
}

TEST_P(SavedUsage, IsNotSavedWithThePiecesOfAnUnfinishedValue) {
  for (std::size_t key = 0; key < 1200; ++key) StoreUser(rig).set(key_of(key), value_of(key, 500));
  const std::string value = value_of(1, 560'000);
  PendingRequest pending;
  ASSERT_EQ(StoreUser(rig).try_write(
                "large", pending, [&](LockedKey& locked) { return locked.put({.before = value}); }),
            RequestStatus::must_wait);
  ASSERT_GT(pending.staged->pieces_written, 0U);
  restart();
  expect_sound(rig);
}

}  // namespace
}  // namespace stillcached::testing
