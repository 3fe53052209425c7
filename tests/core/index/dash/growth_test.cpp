#include <cstddef>
#include <cstdint>
#include <span>

#include <gtest/gtest.h>

#include "core/index/dash/directory.h"
#include "tests/core/index/dash/dash_rig.h"

namespace stillcached::testing {
namespace {

class DashGrowth : public EngineTest<DashIndex> {
 protected:
  /// As if a rehash thread always kept up.
  void add_keys_with_prompt_splits(std::uint64_t count) {
    for (; count > 0; --count) {
      ASSERT_TRUE(model.try_insert(user, model.key_limit()));
      ASSERT_EQ(user.finish_resizing(), ResizeOutcome::idle);
    }
  }
};

TEST_F(DashGrowth, StartsInOneExtent) {
  EXPECT_EQ(rig.space->used_bytes(), rig.space->extent_bytes());
}

TEST_F(DashGrowth, QueuesASplitWhileTheStashStillHasRoom) {
  while (!stats().resizing) ASSERT_TRUE(model.try_insert(user, model.key_limit()));
  EXPECT_EQ(detail(rig, "stash_inserts"), DashIndex::kCrowdedStash);
  EXPECT_TRUE(model.try_insert(user, model.key_limit()));

  EXPECT_EQ(user.finish_resizing(), ResizeOutcome::idle);
  EXPECT_EQ(stats().resizes, 1U);
  EXPECT_EQ(stats().slots_moved_by_writers, 0U);
  EXPECT_TRUE(model.agrees_with(user));
}

TEST_F(DashGrowth, DropsAQueuedSplitThatErasesMadeNeedless) {
  while (!stats().resizing) ASSERT_TRUE(model.try_insert(user, model.key_limit()));
  for (std::uint64_t key = 0; key < model.key_limit(); ++key) model.erase(user, key);
  EXPECT_EQ(user.finish_resizing(), ResizeOutcome::idle);
  EXPECT_EQ(stats().resizes, 0U);

  ASSERT_NO_FATAL_FAILURE(add_keys_with_prompt_splits(dash::kSegmentSlots));
  EXPECT_EQ(stats().resizes, 1U);
}

TEST_F(DashGrowth, DrainsAStashWhoseKeysHaveRoomAgainInsteadOfSplitting) {
  while (!stats().resizing) ASSERT_TRUE(model.try_insert(user, model.key_limit()));
  // The early keys found empty buckets, so none of them is stashed.
  for (std::uint64_t key = 0; key < 150; ++key) model.erase(user, key);
  EXPECT_EQ(user.finish_resizing(), ResizeOutcome::idle);
  EXPECT_EQ(detail(rig, "stash_drains"), 1U);
  EXPECT_EQ(stats().resizes, 0U);
  EXPECT_TRUE(model.agrees_with(user));

  ASSERT_NO_FATAL_FAILURE(add_keys_with_prompt_splits(dash::kSegmentSlots / 2));
  EXPECT_EQ(stats().resizes, 1U);
}

TEST_F(DashGrowth, SplitsReadFewRecords) {
  std::uint64_t hashed = 0;
  rig.records.before_hashing = [&](std::span<const Reference> batch) { hashed += batch.size(); };
  ASSERT_NO_FATAL_FAILURE(add_keys_with_prompt_splits(30'000));
  // Without the lookahead, a split would hash two keys for each that it moves.
  EXPECT_LT(hashed, stats().slots_moved_in_background / 3);
  EXPECT_TRUE(model.agrees_with(user));
}

TEST_F(DashGrowth, TheDirectoryKeepsUpWithTheSplits) {
  ASSERT_NO_FATAL_FAILURE(add_keys_with_prompt_splits(30'000));
  EXPECT_GE(detail(rig, "doublings"), 7U);
  const std::uint64_t misses = detail(rig, "directory_misses");
  EXPECT_TRUE(model.agrees_with(user));
  EXPECT_EQ(detail(rig, "directory_misses"), misses);
}

TEST_F(DashGrowth, SkewedHashesDoNotBlowUpTheDirectory) {
  rig.records.hash_of = [](std::uint64_t key) {
    return FakeRecords::scatter(key) & ~dash::prefix_of(~Hash{0}, 24);
  };
  ASSERT_TRUE(model.add_keys(user, 3000));
  EXPECT_EQ(user.finish_resizing(), ResizeOutcome::idle);
  EXPECT_LE(std::uint64_t{1} << detail(rig, "directory_depth"), 8 * detail(rig, "segments"));
  EXPECT_TRUE(model.agrees_with(user));
}

TEST_F(DashGrowth, KeysThatNoSplitCanPartCostNoSegment) {
  rig.records.hash_of = [](std::uint64_t) { return Hash{42}; };
  EXPECT_FALSE(model.add_keys(user, 100));
  EXPECT_EQ(model.size(), 2 * dash::kBucketSlots + dash::kStashSlots);
  EXPECT_EQ(user.resize_step(), ResizeOutcome::impossible);
  EXPECT_EQ(user.resize_step(), ResizeOutcome::idle);
  EXPECT_EQ(detail(rig, "segments"), 1U);
}

TEST(DashDirectory, DoublesInStepsAndStaysUsableMeanwhile) {
  using Doubling = dash::Directory::Doubling;
  constexpr unsigned kDepth = 12;
  constexpr std::size_t kNodes = std::size_t{1} << kDepth;
  dash::Directory directory(kNodes, 2 * kNodes);
  dash::Node original;
  dash::Node deeper;
  dash::Node latest;
  const auto hash_of = [](Hash entry) { return entry << (64 - kDepth); };
  for (Hash entry = 0; entry < kNodes; ++entry) {
    ASSERT_FALSE(directory.remember(hash_of(entry), {original, kDepth}, kNodes));
  }

  const Hash split_off = hash_of(kNodes - 1) | dash::split_bit(kDepth);
  ASSERT_TRUE(directory.remember(split_off, {deeper, kDepth + 1}, kNodes));
  ASSERT_EQ(directory.double_step(), Doubling::advanced);
  // This entry has been copied already, and must change in both directories.
  ASSERT_FALSE(directory.remember(0, {latest, kDepth}, kNodes));
  EXPECT_EQ(&directory.route(0).node(), &latest);
  EXPECT_EQ(&directory.route(split_off).node(), &original);

  while (directory.double_step() == Doubling::advanced) {
  }
  EXPECT_EQ(directory.depth(), kDepth + 1);
  EXPECT_EQ(&directory.route(0).node(), &latest);
  EXPECT_EQ(&directory.route(split_off).node(), &deeper);
  for (Hash entry = 1; entry < kNodes; ++entry) {
    ASSERT_EQ(&directory.route(hash_of(entry)).node(), &original);
  }
}

/// The rehash thread is held inside a hook, from which the other thread's calls are made.
TEST(DashStall, AStalledSplitHoldsUpOnlyTheWritersOfItsSegment) {
  // Each round stalls one call later, until the split has no such call.
  std::uint64_t stalled_rounds = 0;
  for (std::uint64_t stall_at = 0; stall_at == stalled_rounds; ++stall_at) {
    DashRig rig(kTinyPool);
    DashUser user(rig);
    DashUser rehasher(rig);
    DashModel model;
    const auto add_key_in_half = [&](Hash half) {
      std::uint64_t key = model.key_limit();
      while (user.hash(key) >> 63 != half) ++key;
      return model.set(user, key);
    };
    // Four segments fill the first extent, so the stalled split also has to add one.
    while (detail(rig, "segments") < 4) {
      ASSERT_TRUE(model.add_keys(user, 1));
      user.finish_resizing();
    }
    while (!rig.engine->stats().resizing) ASSERT_TRUE(add_key_in_half(0));

    std::uint64_t calls = 0;
    const auto stall = [&] {
      if (calls++ != stall_at) return;
      ++stalled_rounds;
      // The other half splits many times, adds extents and doubles the directory.
      const std::uint64_t doublings = detail(rig, "doublings");
      for (int key = 0; key < 2000; ++key) ASSERT_TRUE(add_key_in_half(1));
      EXPECT_GT(detail(rig, "doublings"), doublings);
      for (std::uint64_t key = 0; key < model.key_limit(); ++key) {
        ASSERT_TRUE(model.agrees_on(user, key));
      }
      EXPECT_TRUE(model.agrees_with_scan(user));
    };
    rig.persistence.observer = [&](const ObservedPersistence::Call&) { stall(); };
    rig.records.before_hashing = [&](std::span<const Reference>) { stall(); };
    ASSERT_EQ(rehasher.resize_step(), ResizeOutcome::progressed);
    rig.persistence.observer = nullptr;
    rig.records.before_hashing = nullptr;
    EXPECT_GT(rig.engine->stats().slots_moved_in_background, 0U);
    ASSERT_TRUE(model.agrees_with(user));
  }
  EXPECT_GE(stalled_rounds, 16U);
}

TEST_F(DashGrowth, ASegmentTakesWritesWhileItsRecordsAreRead) {
  while (!stats().resizing) ASSERT_TRUE(model.try_insert(user, model.key_limit()));
  int batches = 0;
  rig.records.before_hashing = [&](std::span<const Reference> batch) {
    if (batches++ != 0) return;
    model.set(user, FakeRecords::key_of(batch.front()));
    model.erase(user, FakeRecords::key_of(batch.back()));
    ASSERT_TRUE(model.try_insert(user, model.key_limit()));
  };
  ASSERT_EQ(DashUser(rig).resize_step(), ResizeOutcome::progressed);
  EXPECT_EQ(batches, 2);
  EXPECT_EQ(stats().resizes, 1U);
  EXPECT_TRUE(model.agrees_with(user));
}

TEST_F(DashGrowth, ASplitThatIsOvertakenIsNotRepeated) {
  while (!stats().resizing) ASSERT_TRUE(model.try_insert(user, model.key_limit()));
  int batches = 0;
  rig.records.before_hashing = [&](std::span<const Reference>) {
    if (batches++ != 0) return;
    while (stats().resizes == 0) ASSERT_TRUE(model.add_keys(user, 1));
  };
  ASSERT_EQ(DashUser(rig).finish_resizing(), ResizeOutcome::idle);
  EXPECT_EQ(stats().resizes, 1U);
  EXPECT_EQ(stats().slots_moved_in_background, 0U);
  EXPECT_TRUE(model.agrees_with(user));
}

}  // namespace
}  // namespace stillcached::testing
