#include <bit>
#include <utility>

#include <gtest/gtest.h>

#include "core/index/pmap/pmap_index.h"
#include "tests/core/index/key_model.h"

namespace stillcached::testing {
namespace {

using Pmap = EngineTest<PmapIndex>;

TEST_F(Pmap, ClearsItsTombstonesWithoutGrowing) {
  constexpr std::uint64_t kLiveKeys = 900;
  for (std::uint64_t key = 0; key < 20'000; ++key) {
    ASSERT_TRUE(model.add_keys(user, 1));
    if (key >= kLiveKeys) model.erase(user, key - kLiveKeys);
    user.resize_step();
  }
  EXPECT_GT(detail(rig, "purges"), 0U);
  EXPECT_EQ(detail(rig, "growths"), 0U);
  EXPECT_TRUE(model.agrees_with(user));
}

TEST_F(Pmap, AReaderFlushesWhatItsWriterHasNotYet) {
  IndexUser<PmapIndex> reader(rig);
  int flushes = 0;
  rig.persistence.observer = [&](const ObservedPersistence::Call& call) {
    if (call.type != ObservedPersistence::Call::Type::flush || flushes++ > 0) return;
    EXPECT_EQ(reader.find(7), FakeRecords::reference(7));
    EXPECT_EQ(flushes, 2);
  };
  ASSERT_TRUE(user.insert(7));
  EXPECT_EQ(reader.find(7), FakeRecords::reference(7));
  EXPECT_EQ(flushes, 2);
  EXPECT_EQ(detail(rig, "flushes_helped"), 1U);
}

TEST_F(Pmap, ThreadsShareAMigrationByChunks) {
  while (!stats().resizing) ASSERT_TRUE(model.try_insert(user, model.key_limit()));
  IndexUser<PmapIndex> helper(rig);
  bool is_held = false;
  rig.records.before_hashing = [&](auto) {
    if (std::exchange(is_held, true)) return;
    // The helper does every chunk but the one in the hands of the thread that is held.
    while (helper.resize_step() == ResizeOutcome::progressed) {
    }
    EXPECT_GT(stats().slots_moved_in_background, model.size() * 3 / 4);
    EXPECT_EQ(stats().resizes, 0U);
  };
  EXPECT_EQ(user.finish_resizing(), ResizeOutcome::idle);
  EXPECT_EQ(detail(rig, "growths"), 1U);
  EXPECT_EQ(stats().resizes, 1U);
  EXPECT_TRUE(model.agrees_with(user));
}

TEST_F(Pmap, ASmallerTableHoldsTheKeysThatArriveWhileItIsInstalled) {
  constexpr std::uint64_t kKeys = 10'000;
  ASSERT_TRUE(model.add_keys(user, kKeys));
  user.finish_resizing();
  for (std::uint64_t key = 100; key < kKeys; ++key) model.erase(user, key);

  // The root is flushed after the new table's size is chosen, and before writers can see the table.
  IndexUser<PmapIndex> writer(rig);
  bool has_stalled = false;
  rig.persistence.observer = [&](const ObservedPersistence::Call& call) {
    if (call.address != rig.context().root.data() || std::exchange(has_stalled, true)) return;
    while (model.size() < kKeys && model.try_insert(writer, model.key_limit())) {
    }
    EXPECT_GT(model.size(), 1000U);
  };
  user.finish_resizing();
  EXPECT_TRUE(has_stalled);
  EXPECT_EQ(detail(rig, "shrinks"), 1U);
  EXPECT_TRUE(model.add_keys(user, kKeys));
  EXPECT_TRUE(model.agrees_with(user));
}

TEST_F(Pmap, ASmallerTableHoldsTheKeysThatTheSampleMissed) {
  ASSERT_TRUE(model.add_keys(user, kManyKeys));
  user.finish_resizing();
  // A table of this size counts the keys of every sixteenth line. Keep those that lie in between.
  const std::size_t lines = stats().capacity_slots / kSlotsPerLine;
  ASSERT_EQ(std::bit_ceil(lines), 16U * 1024);
  const Salt salt(rig.context().fresh_number);
  for (std::uint64_t key = 0; key < kManyKeys; ++key) {
    if (scale_down(salt(user.hash(key)), lines) % 16 != 4) model.erase(user, key);
  }
  user.finish_resizing();
  EXPECT_GT(detail(rig, "shrinks"), 0U);
  EXPECT_TRUE(model.agrees_with(user));
}

TEST_F(Pmap, KeysOfOneHashDoNotMakeItGrow) {
  rig.records.hash_of = [](std::uint64_t) { return Hash{42}; };
  EXPECT_FALSE(model.add_keys(user, 100));
  EXPECT_GT(detail(rig, "refused_inserts"), 0U);
  EXPECT_EQ(user.finish_resizing(), ResizeOutcome::idle);
  EXPECT_EQ(stats().resizes, 0U);
}

}  // namespace
}  // namespace stillcached::testing
