/// When levels are added and dropped, and what meets a change of the context.
#include <algorithm>
#include <cstdint>
#include <cstring>
#include <ranges>
#include <stdexcept>
#include <utility>
#include <vector>

#include <gtest/gtest.h>

#include "tests/core/index/clevel/clevel_fixture.h"
#include "tests/support/seed.h"

namespace stillcached::testing {
namespace {

using ClevelGrowth = ClevelTest;

TEST(ClevelLoad, PassesEightyPerCentBeforeALevelIsAskedFor) {
  constexpr int kResizes = 6;
  Rig rig;
  User user(rig);
  KeyModel<ClevelIndex> model;
  rig.records.hash_of = [offset = test_seed() << 32](std::uint64_t key) {
    return FakeRecords::scatter(key + offset);
  };
  int refusals = 0;
  for (int resize = 0; resize < kResizes; ++resize) {
    while (!rig.engine->stats().resizing) {
      // By chance, an insert may find four full buckets before any has found three.
      refusals += model.try_insert(user, model.key_limit()) ? 0 : 1;
      ASSERT_LT(refusals, kResizes / 2);
    }
    const double load =
        static_cast<double>(model.size()) / static_cast<double>(rig.engine->stats().capacity_slots);
    EXPECT_GE(load, 0.8) << "resize " << resize;
    ASSERT_EQ(user.finish_resizing(), ResizeOutcome::idle);
  }
  EXPECT_EQ(rig.engine->stats().resizes, kResizes);
  EXPECT_TRUE(model.agrees_with(user));
}

TEST_F(ClevelGrowth, StartsAtTheLargestSizeThatIsExpectedAndFitsItsShare) {
  const auto extents_at_start = [&](std::size_t expected_bytes) {
    start_over(WhenFull::evict, expected_bytes);
    return index_extents();
  };
  EXPECT_EQ(extents_at_start(0), 3U);
  EXPECT_EQ(extents_at_start(12 * geometry.extent_bytes - 1), 6U);
  EXPECT_EQ(extents_at_start(12 * geometry.extent_bytes), 12U);
  EXPECT_EQ(extents_at_start(SIZE_MAX), 24U) << "48 extents of 64 exceed the share";

  ASSERT_TRUE(model.add_keys(user, rig.engine->stats().capacity_slots * 3 / 4));
  EXPECT_EQ(detail(rig, "levels_added"), 0U);
  Rig reopened(geometry, rig.image(), IndexStart::after_crash);
  User survivor(reopened);
  EXPECT_TRUE(model.agrees_with(survivor));
}

TEST_F(ClevelGrowth, WritersAloneKeepItAtThreeLevels) {
  while (rig.engine->stats().resizes < 3) {
    ASSERT_TRUE(model.add_keys(user, 16));
    ASSERT_LE(detail(rig, "levels"), 3U);
  }
  EXPECT_GT(detail(rig, "deferred_inserts"), 0U);
  expect_resize_to_finish();
}

TEST_F(ClevelGrowth, DrainingWaitsForInsertsThatSawTheOldContext) {
  fill_until_level_is_wanted();
  User slow_writer(rig);
  slow_writer.in_epoch([&](ClevelIndex&) {
    while (rehasher.resize_step() == ResizeOutcome::progressed) {
    }
    EXPECT_EQ(rehasher.resize_step(), ResizeOutcome::waiting);
    EXPECT_EQ(detail(rig, "levels"), 3U);
    EXPECT_EQ(detail(rig, "rehash_passes"), 0U);
  });
  expect_resize_to_finish();
}

TEST_F(ClevelGrowth, WriterBuildsALevelWhoseBuilderHasStalled) {
  fill_until_level_is_wanted();
  bool stalled = false;
  rig.persistence.observer = [&](const Call&) {
    if (std::exchange(stalled, true)) return;
    while (detail(rig, "levels") < 3) ASSERT_TRUE(model.add_keys(user, 1));
  };
  rehasher.resize_step();
  rig.persistence.observer = nullptr;
  EXPECT_EQ(detail(rig, "rival_levels"), 1U);
  expect_resize_to_finish();
}

TEST_F(ClevelGrowth, WriterFinishesAChangeOfContextThatHasStalled) {
  fill_until_level_is_wanted();
  bool stalled = false;
  rig.persistence.observer = [&](const Call& call) {
    if (call.address != rig.context().root.data() || std::exchange(stalled, true)) return;
    EXPECT_EQ(detail(rig, "levels"), 2U) << "a context is in use before it is durable";
    while (detail(rig, "levels") < 3) ASSERT_TRUE(model.add_keys(user, 1));
  };
  while (!stalled) ASSERT_EQ(rehasher.resize_step(), ResizeOutcome::progressed);
  rig.persistence.observer = nullptr;
  expect_resize_to_finish();
  EXPECT_EQ(detail(rig, "levels_added"), 1U);
}

TEST_F(ClevelGrowth, RefusesToOpenADamagedRoot) {
  const std::size_t offset = rig.context().root.data() - rig.image().data();
  for (const clevel::Context damaged : {clevel::Context{0, 0}, {8, 64}, {7, 9}, {8, 10}}) {
    std::vector<std::byte> image(rig.image().begin(), rig.image().end());
    std::memcpy(&image[offset], &damaged, sizeof(damaged));
    EXPECT_THROW(Rig(geometry, image, IndexStart::after_crash), std::runtime_error);
  }
}

/// A rehash that has just begun, of a level that takes many steps, and a way to add a level to it.
class ClevelFourthLevel : public ClevelTest {
 protected:
  static constexpr std::uint64_t kTwinEvery = 64;

  ClevelFourthLevel() : ClevelTest(/*extent_count=*/256) {}

  void SetUp() override {
    rig.records.hash_of = [this](std::uint64_t key) {
      if (key >= first_colliding_key_) return FakeRecords::scatter(first_colliding_key_);
      return FakeRecords::scatter(key % kTwinEvery == 1 ? key - 1 : key);
    };
    while (rig.engine->stats().resizes < 3) {
      fill_until_level_is_wanted();
      ASSERT_EQ(rehasher.finish_resizing(), ResizeOutcome::idle);
    }
    ASSERT_NO_FATAL_FAILURE(prepare_rehash());
    ASSERT_EQ(rehasher.resize_step(), ResizeOutcome::progressed);
  }

  /// Fills the top level enough to be worth growing, and then one key's buckets completely.
  void add_level() {
    const std::uint64_t top_slots = rig.engine->stats().capacity_slots / 7 * 4;
    ASSERT_TRUE(model.add_keys(user, top_slots * 2 / 5));
    first_colliding_key_ = model.key_limit();
    while (detail(rig, "levels") < 4) ASSERT_TRUE(model.add_keys(user, 1));
  }

 private:
  std::uint64_t first_colliding_key_ = UINT64_MAX;
};

TEST_F(ClevelFourthLevel, ReaderSearchesAgainForAKeyThatMovedIntoIt) {
  // The later of two twins, far into the draining level. Its reader is held at the earlier one.
  const std::vector<std::uint64_t> keys = lowest_keys(/*parts=*/32);
  const auto backwards = keys | std::views::reverse;
  const auto key = std::ranges::find_if(backwards, [&](const std::uint64_t& later) {
    return later % kTwinEvery < 2 && std::find(keys.data(), &later, later ^ 1) != &later;
  });
  ASSERT_TRUE(key != backwards.end());

  User reader(rig);
  bool held = false;
  const auto is_key = [&](Reference candidate) {
    if (FakeRecords::key_of(candidate) == *key) return true;
    if (std::exchange(held, true)) return false;
    add_level();
    while (rehasher.resize_step() == ResizeOutcome::progressed) {
    }
    return false;
  };
  const Reference found =
      reader.in_epoch([&](ClevelIndex& engine) { return engine.find(reader.hash(*key), is_key); });
  EXPECT_EQ(found, model.at(*key));
  EXPECT_EQ(detail(rig, "repeated_searches"), 1U);
  EXPECT_TRUE(model.agrees_with(user));
}

TEST_F(ClevelFourthLevel, WriterStartsAgainWhenItAppears) {
  // In an open level, so that its writer flushes before it writes, and can be held there.
  const std::uint64_t key = model.key_limit();
  ASSERT_TRUE(model.set(user, key));
  bool held = false;
  rig.persistence.observer = [&](const Call&) {
    if (!std::exchange(held, true)) add_level();
  };
  User writer(rig);
  writer.replace(key, 0, 1);
  rig.persistence.observer = nullptr;
  EXPECT_EQ(detail(rig, "repeated_writes"), 1U);
  EXPECT_EQ(user.find(key), FakeRecords::reference(key, 1));
}

TEST_F(ClevelFourthLevel, SurvivesAKill) {
  ASSERT_NO_FATAL_FAILURE(add_level());
  Rig reopened(geometry, rig.image(), IndexStart::after_crash);
  reopened.records.hash_of = rig.records.hash_of;
  User survivor(reopened);
  EXPECT_EQ(detail(reopened, "levels"), 4U);
  survivor.finish_resizing();
  EXPECT_GE(reopened.engine->stats().resizes, 1U);
  EXPECT_TRUE(model.agrees_with(survivor));
}

}  // namespace
}  // namespace stillcached::testing
