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

TEST_F(Pmap, KeysOfOneHashDoNotMakeItGrow) {
  rig.records.hash_of = [](std::uint64_t) { return Hash{42}; };
  EXPECT_FALSE(model.add_keys(user, 100));
  EXPECT_GT(detail(rig, "refused_inserts"), 0U);
  EXPECT_EQ(user.finish_resizing(), ResizeOutcome::idle);
  EXPECT_EQ(stats().resizes, 0U);
}

}  // namespace
}  // namespace stillcached::testing
