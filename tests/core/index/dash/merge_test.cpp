#include <cstdint>
#include <utility>

#include <gtest/gtest.h>

#include "tests/core/index/dash/dash_rig.h"

namespace stillcached::testing {
namespace {

class DashMerge : public EngineTest<DashIndex> {
 protected:
  /// Leaves a round of merges wanted, and not begun.
  void thin_out(std::uint64_t keys) {
    ASSERT_TRUE(model.add_keys(user, keys));
    ASSERT_EQ(user.finish_resizing(), ResizeOutcome::idle);
    for (std::uint64_t key = 0; key < keys; ++key) {
      if (key % 32 >= 2) model.erase(user, key);
    }
    ASSERT_TRUE(stats().resizing);
  }
};

TEST_F(DashMerge, ReadsNoRecordAndHoldsUpNoReader) {
  ASSERT_NO_FATAL_FAILURE(thin_out(4'000));
  rig.records.before_hashing = [](auto) { FAIL() << "a record was read"; };
  rig.persistence.observer = [&](const ObservedPersistence::Call&) {
    for (std::uint64_t key = 0; key < model.key_limit(); ++key) {
      ASSERT_TRUE(model.agrees_on(user, key));
    }
    ASSERT_TRUE(model.agrees_with_scan(user));
  };
  EXPECT_EQ(DashUser(rig).finish_resizing(), ResizeOutcome::idle);
  EXPECT_GE(detail(rig, "merges"), 8U);
}

TEST_F(DashMerge, NoExtentIsFreedUnderAReaderWhoseSegmentIsMergedAway) {
  // Keys come in pairs of one hash, so a reader can be held at the twin of the key that it wants.
  rig.records.hash_of = [](std::uint64_t key) { return FakeRecords::scatter(key / 2); };
  ASSERT_NO_FATAL_FAILURE(thin_out(8'000));
  const std::size_t full_bytes = rig.space->used_bytes();
  // All readers are held at once, each inside the one before.
  const auto read = [&](const auto& self, DashIndex& engine, std::uint64_t key) -> void {
    if (key >= model.key_limit()) {
      while (user.resize_step() == ResizeOutcome::progressed) {
      }
      return;
    }
    bool was_held = false;
    const Reference found = engine.find(user.hash(key), [&](Reference candidate) {
      if (FakeRecords::key_of(candidate) == key) return true;
      if (!std::exchange(was_held, true)) self(self, engine, key + 32);
      return false;
    });
    EXPECT_EQ(found, model.at(key));
    if (!was_held) self(self, engine, key + 32);
  };
  DashUser(rig).in_epoch([&](DashIndex& engine) { read(read, engine, 1); });
  EXPECT_GT(detail(rig, "read_retries"), 0U);
  EXPECT_EQ(rig.space->used_bytes(), full_bytes);
  EXPECT_EQ(user.finish_resizing(), ResizeOutcome::idle);
  EXPECT_LT(rig.space->used_bytes(), full_bytes);
  EXPECT_TRUE(model.agrees_with(user));
}

TEST_F(DashMerge, AKillAtAnyStepLeavesItUndoneOrDone) {
  ASSERT_NO_FATAL_FAILURE(thin_out(3'000));
  std::uint64_t undone = 0;
  rig.persistence.observer = [&](const ObservedPersistence::Call& call) {
    if (call.type != ObservedPersistence::Call::Type::flush) return;
    DashRig reopened(rig.kSmallPool, rig.image(), IndexStart::after_crash);
    DashUser reader(reopened);
    ASSERT_TRUE(model.agrees_with(reader));
    undone += detail(reopened, "splits_recovered");
  };
  EXPECT_EQ(user.finish_resizing(), ResizeOutcome::idle);
  EXPECT_GE(undone, detail(rig, "merges"));
  EXPECT_GT(undone, 0U);
}

}  // namespace
}  // namespace stillcached::testing
