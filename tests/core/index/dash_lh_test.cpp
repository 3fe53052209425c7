#include <algorithm>
#include <optional>
#include <set>
#include <utility>

#include <gtest/gtest.h>

#include "core/index/dash_lh/dash_lh_index.h"
#include "tests/core/index/key_model.h"

namespace stillcached::testing {
namespace {

using DashLh = EngineTest<DashLhIndex>;

TEST_F(DashLh, EachHashHasOneSegmentAtEveryCount) {
  for (dash_lh::SegmentNumber count = 1; count <= 70; ++count) {
    std::set<dash_lh::SegmentNumber> numbers;
    for (std::optional<Hash> prefix = 0; prefix;) {
      const unsigned depth = dash_lh::depth_of(*prefix, count);
      const dash_lh::SegmentNumber number = dash_lh::number_of(*prefix, depth);
      ASSERT_EQ(dash_lh::prefix_of(number), *prefix);
      ASSERT_TRUE(number < count && numbers.insert(number).second);
      prefix = dash::next_segment(*prefix, depth);
    }
    ASSERT_EQ(numbers.size(), count);
  }
}

TEST_F(DashLh, ChainsTakeKeysUntilTheirSegmentsTurnComes) {
  ASSERT_TRUE(model.add_keys(user, kManyKeys));
  ASSERT_EQ(user.finish_resizing(), ResizeOutcome::idle);
  EXPECT_GT(detail(rig, "chain_inserts"), detail(rig, "chain_buckets"));
  EXPECT_GT(detail(rig, "chains_dissolved"), 0U);
  EXPECT_TRUE(model.agrees_with(user));
  rewrite_all_keys();
}

TEST_F(DashLh, TakesLittleSpaceAheadOfNeed) {
  while (model.size() < 4 * kManyKeys) {
    ASSERT_TRUE(model.add_keys(user, 100));
    ASSERT_EQ(user.finish_resizing(), ResizeOutcome::idle);
    const std::size_t needed_bytes = detail(rig, "segments") * sizeof(dash_lh::Node);
    ASSERT_LE(rig.space->used_bytes(), needed_bytes * 5 / 4 + 3 * rig.space->extent_bytes());
  }
}

/// The rehash thread is held inside a hook, from which the other thread's calls are made.
TEST_F(DashLh, OtherSegmentsSplitAndAllAreReadWhileOneSplitIsStalled) {
  while (detail(rig, "segments") < 16) {
    ASSERT_TRUE(model.add_keys(user, 1));
    user.finish_resizing();
  }
  ASSERT_EQ(detail(rig, "segments"), 16U);
  const auto add_key_in_last_half = [&] {
    std::uint64_t key = model.key_limit();
    while (user.hash(key) >> 63 == 0) ++key;
    return model.set(user, key);
  };
  // The first segment is the next to split.
  while (!stats().resizing) ASSERT_TRUE(add_key_in_last_half());
  const std::uint64_t splits_before = stats().resizes;
  bool is_held = false;
  std::uint64_t stalls = 0;
  rig.persistence.observer = [&](const ObservedPersistence::Call& call) {
    // Not before Next has advanced, which is one thread's job.
    if (detail(rig, "segments") == 16 || call.kind != FlushKind::moved_slot ||
        std::exchange(is_held, true)) {
      return;
    }
    while (stats().resizes < splits_before + 3) {
      ASSERT_TRUE(add_key_in_last_half());
      user.resize_step();
    }
    for (std::uint64_t key = 0; key < model.key_limit(); ++key) {
      ASSERT_TRUE(model.agrees_on(user, key));
    }
    ++stalls;
    is_held = false;
  };
  while (stalls == 0)
    ASSERT_EQ(IndexUser<DashLhIndex>(rig).resize_step(), ResizeOutcome::progressed);
  rig.persistence.observer = nullptr;
  EXPECT_GE(stalls, 2U);
  EXPECT_EQ(user.finish_resizing(), ResizeOutcome::idle);
  EXPECT_TRUE(model.agrees_with(user));
}

TEST_F(DashLh, ADamagedDepthOrChainIsNoticedAtTheFirstUse) {
  while (detail(rig, "segments") < 3 || detail(rig, "chain_buckets") < 30) {
    ASSERT_TRUE(model.add_keys(user, 1));
    if (detail(rig, "segments") < 3) user.resize_step();
  }
  // So few that a restart must reckon with each split being unfinished.
  ASSERT_LE(detail(rig, "segments"), 4U);
  const auto expect_damage = [&](auto damage) {
    IndexRig<DashLhIndex> reopened(rig.kSmallPool, rig.image(), IndexStart::after_crash);
    const ExtentId first = reopened.pool->extents_in(ExtentUse::index).front();
    damage(reinterpret_cast<dash_lh::Node*>(reopened.pool->bytes_of(first).data()));
    IndexUser<DashLhIndex> reader(reopened);
    EXPECT_THROW(model.agrees_with(reader), IndexDamage);
  };
  expect_damage([](dash_lh::Node* nodes) { nodes[1].depth.store(1, /*context=*/99); });
  expect_damage([](dash_lh::Node* nodes) {
    // Which segment has a chain depends on how far the round has come.
    const dash_lh::ChainLink foreign = std::max(nodes[1].chain.load(), nodes[2].chain.load());
    ASSERT_NE(foreign, 0U);
    nodes[0].chain = foreign;
  });
}

TEST_F(DashLh, RecoversLazilyFromAKillAtEachStepOfASplit) {
  while (detail(rig, "chain_inserts") < 20) ASSERT_TRUE(model.add_keys(user, 1));
  std::uint64_t splits_recovered = 0;
  std::uint64_t duplicates_removed = 0;
  rig.persistence.observer = [&](const ObservedPersistence::Call&) {
    IndexRig<DashLhIndex> reopened(rig.kSmallPool, rig.image(), IndexStart::after_crash);
    EXPECT_EQ(detail(reopened, "segments_recovered"), 0U);
    IndexUser<DashLhIndex> reader(reopened);
    ASSERT_TRUE(model.agrees_with(reader));
    EXPECT_GT(detail(reopened, "segments_recovered"), 0U);
    splits_recovered += detail(reopened, "splits_recovered");
    duplicates_removed += detail(reopened, "duplicates_removed");
  };
  ASSERT_EQ(user.finish_resizing(), ResizeOutcome::idle);
  EXPECT_GT(splits_recovered, 0U);
  EXPECT_GT(duplicates_removed, 0U);
}

}  // namespace
}  // namespace stillcached::testing
