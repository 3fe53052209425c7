// Which items eviction spares, when they differ in size.

#include "core/cleaner/eviction_policy.h"
#include "core/log/mean_item_size.h"
#include "tests/core/model.h"

namespace stillcached::testing {
namespace {

class MixedSizes : public ::testing::Test {
 protected:
  static constexpr std::size_t kLargeBytes = 40'000;

  /// Stores new keys with `laps` times as many bytes as the pool has, and reads none.
  void stream(double laps, std::size_t value_bytes) {
    const auto bytes = static_cast<std::size_t>(laps * static_cast<double>(pool_bytes));
    for (const std::size_t end = next_key + bytes / value_bytes; next_key < end; ++next_key)
      ASSERT_TRUE(user.set(key_of(next_key), value_of(next_key, value_bytes)));
  }

  ManualClock clock;
  StoreRig rig{{.geometry = {PoolGeometry::kMinExtentBytes, 128}, .hash_seed = 1}, clock};
  StoreUser user{rig};
  const std::size_t pool_bytes = rig.pool->budget_bytes();
  std::size_t next_key = 0;
};

TEST_F(MixedSizes, SmallItemsOutliveAStreamOfLargeValues) {
  stream(0.01, 100);
  const std::size_t small = next_key;
  stream(4, kLargeBytes);
  EXPECT_GT(count_present(user, 0, small), small * 95 / 100);
  EXPECT_EQ(count_present(user, small, (small + next_key) / 2), 0U);
  EXPECT_EQ(rig.faults(), std::vector<std::string>());
}

TEST_F(MixedSizes, AValueInPiecesIsSparedAsAWhole) {
  const std::size_t value_bytes = 3 * rig.store->catalog().segments().max_value_bytes();
  stream(0.04, value_bytes);
  const std::size_t small = next_key;
  stream(2, 30 * value_bytes);
  EXPECT_GT(count_present(user, 0, small), small * 3 / 4);
  EXPECT_EQ(rig.faults(), std::vector<std::string>());
}

TEST_F(MixedSizes, SmallItemsThatAreNeverReadGoInTheEnd) {
  stream(0.1, 100);
  const std::size_t small = next_key;
  // Other items are read, since a segment of copies is not evicted from until it has filled.
  for (int step = 0; step < 64; ++step) {
    stream(0.5, 1000);
    ASSERT_EQ(count_present(user, next_key - 50, next_key), 50U);
  }
  EXPECT_EQ(count_present(user, 0, small), 0U);
}

TEST_F(MixedSizes, ManyUnreadSmallItemsAreKeptOnlyIfOthersAreRead) {
  for (const bool reads_some : {false, true}) {
    user.flush_all(clock.now());
    const std::size_t first = next_key;
    stream(0.25, 100);
    const std::size_t end = next_key;
    for (std::size_t key = first; reads_some && key < end; key += 4) user.get(key_of(key));
    stream(4, kLargeBytes);
    const double share =
        static_cast<double>(count_present(user, first, end)) / static_cast<double>(end - first);
    EXPECT_TRUE(reads_some ? share >= 0.91 : share < 0.3) << share;
  }
}

TEST_F(MixedSizes, APoolFullOfSmallItemsLeavesRoomForNewLargeOnes) {
  stream(1, 100);
  ASSERT_GT(count_present(user, 0, next_key), next_key / 3);
  stream(1, kLargeBytes);
  const std::size_t first = next_key;
  const std::uint64_t copied_before = rig.store->stats().bytes_copied;
  stream(2, kLargeBytes);
  EXPECT_LT(rig.store->stats().bytes_copied - copied_before, 2 * pool_bytes * 9 / 4);
  const std::size_t newest = pool_bytes / 5 / kLargeBytes;
  EXPECT_EQ(count_present(user, next_key - newest, next_key), newest);
  EXPECT_EQ(count_present(user, first, first + newest), 0U);
}

// The cleaner goes through the whole log while such a value is written. So when the write ends, the
// value's first pieces are the oldest records.
TEST_F(MixedSizes, AValueIsAsNewAsItsLastWriteAndNotAsOldAsItsFirstPiece) {
  for (const bool reads : {false, true}) {
    for (std::size_t sixteenths = 2; sixteenths <= 8; ++sixteenths) {
      user.flush_all(clock.now());
      const std::size_t first = next_key;
      stream(1.2, 200);
      if (reads) count_present(user, first, next_key);
      ASSERT_TRUE(user.set("large", value_of(0, pool_bytes * sixteenths / 16)));
      stream(0.05, 200);
      rig.settle();
      EXPECT_TRUE(user.get("large")) << sixteenths << " sixteenths; reads: " << reads;
    }
  }
}

TEST_F(MixedSizes, UnreadItemsOfOneSizeAreNotCopied) {
  for (const std::size_t value_bytes : {100, 5000}) {
    user.flush_all(clock.now());
    stream(2, value_bytes);
    const std::uint64_t copied_before = rig.store->stats().bytes_copied;
    stream(2, value_bytes);
    EXPECT_EQ(rig.store->stats().bytes_copied, copied_before) << value_bytes;
  }
}

// Any item of that segment may have been evicted already, and a client may have seen that.
TEST_F(MixedSizes, ARebuildSparesNothingOfAnEvictionThatWasInterrupted) {
  ASSERT_TRUE(user.set("unread", "value"));
  ASSERT_TRUE(user.set("read", "value"));
  ASSERT_TRUE(user.get("read"));
  stream(0.5, kLargeBytes);
  rig.pool->entry(rig.store->catalog().segments().list().front()).set_cleaning(Cleaning::evicting);
  rig.store->rebuild_index();
  EXPECT_FALSE(user.get("unread"));
  EXPECT_FALSE(user.get("read"));
  EXPECT_TRUE(user.get(key_of(next_key - 1)));
}

TEST(EvictionPolicy, EvenTheSmallestItemTakesItsTurn) {
  constexpr std::size_t kPoolBytes = 1 << 20;
  std::size_t all_laps = 0;
  constexpr std::size_t kKeys = 200;
  for (std::size_t key = 0; key < kKeys; ++key) {
    EvictionPolicy policy(kPoolBytes);
    const EvictionPolicy::Candidate item = {
        .record_bytes = 20, .item_bytes = 20, .key_hash = hash_bytes(&key, sizeof(key))};
    std::size_t laps = 0;
    do {
      ASSERT_LT(++laps, 2 * EvictionPolicy::kMostLaps);
      policy.begin_victim(kPoolBytes, /*mean_item_bytes=*/1 << 30);
    } while (policy.spare(item));
    all_laps += laps;
  }
  EXPECT_GT(all_laps / kKeys, EvictionPolicy::kMostLaps / 3);
}

TEST(MeanItemSize, FollowsTheWritesAndIsSteadyThroughThePiecesOfAValue) {
  constexpr std::size_t kSegmentBytes = 1 << 16;
  constexpr std::size_t kSegmentsPerValue = 32;
  MeanItemSize mean(256 * kSegmentBytes);
  mean.add(0, kSegmentBytes);
  EXPECT_EQ(mean.bytes(), 0U);
  for (int segment = 0; segment < 100; ++segment) mean.add(kSegmentBytes / 128, kSegmentBytes);
  EXPECT_NEAR(static_cast<double>(mean.bytes()), 128, 1);
  for (std::size_t segment = 1; segment < 200 * kSegmentsPerValue; ++segment) {
    mean.add(segment % kSegmentsPerValue == 0 ? 1 : 0, kSegmentBytes);
    if (segment > 100 * kSegmentsPerValue) {
      ASSERT_NEAR(static_cast<double>(mean.bytes()), kSegmentsPerValue * kSegmentBytes,
                  3 * kSegmentBytes);
    }
  }
}

}  // namespace
}  // namespace stillcached::testing
