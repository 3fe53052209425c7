#include <gtest/gtest.h>

#include "core/index/dlht/dlht_index.h"
#include "tests/core/index/key_model.h"

namespace stillcached::testing {
namespace {

using Dlht = EngineTest<DlhtIndex>;

TEST_F(Dlht, FillsToItsPapersLoadWithLongChainsBeforeItGrows) {
  ASSERT_TRUE(model.add_keys(user, kManyKeys));
  ASSERT_EQ(user.finish_resizing(), ResizeOutcome::idle);
  while (!stats().resizing) ASSERT_TRUE(model.try_insert(user, model.key_limit()));
  EXPECT_GE(model.size() * 100, stats().capacity_slots * 61);
  EXPECT_GT(detail(rig, "long_chains"), 0U);
  EXPECT_TRUE(model.agrees_with(user));
}

TEST_F(Dlht, ABinIsBoundedAndAnEraseFreesItsSlotAtOnce) {
  rig.records.hash_of = [](std::uint64_t key) { return key; };
  EXPECT_FALSE(model.add_keys(user, 100));
  EXPECT_EQ(model.size(), dlht::kBinSlots);
  EXPECT_GT(detail(rig, "refused_inserts"), 0U);
  model.erase(user, 9);
  EXPECT_TRUE(model.try_insert(user, model.key_limit()));
  EXPECT_EQ(stats().resizes, 0U);
  EXPECT_TRUE(model.agrees_with(user));
}

TEST_F(Dlht, WinsBackLinkBucketsWithoutGrowing) {
  constexpr std::uint64_t kLiveKeys = 350;
  const std::uint64_t slots = stats().capacity_slots;
  for (std::uint64_t key = 0; key < 20'000; ++key) {
    ASSERT_TRUE(model.add_keys(user, 1));
    if (key >= kLiveKeys) model.erase(user, key - kLiveKeys);
  }
  EXPECT_GT(detail(rig, "compactions"), 0U);
  EXPECT_EQ(stats().capacity_slots, slots);
  EXPECT_TRUE(model.agrees_with(user));
}

TEST_F(Dlht, AReaderWhoseBinIsTransferredRetriesInTheSuccessor) {
  rig.records.hash_of = [](std::uint64_t key) { return FakeRecords::scatter(key / 2); };
  ASSERT_TRUE(model.add_keys(user, 2));
  const auto is_key = [&](Reference candidate) {
    while (stats().resizes == 0) model.add_keys(user, 1);
    if (FakeRecords::version_of(model.at(1)) == 0) model.set(user, 1);
    return FakeRecords::key_of(candidate) == 1;
  };
  const Reference found = IndexUser<DlhtIndex>(rig).in_epoch(
      [&](DlhtIndex& engine) { return engine.find(user.hash(1), is_key); });
  EXPECT_EQ(found, FakeRecords::reference(1, 1));
  EXPECT_EQ(detail(rig, "read_retries"), 1U);
}

TEST_F(Dlht, TheDoubleWordSwapFailsOnceATransferHasTakenTheSlot) {
  dlht::Slot slot{};
  slot.fill({.reference = 1, .hash = 7});
  EXPECT_TRUE(slot.swap_if({1, 7}, {2, 7}));
  EXPECT_TRUE(slot.swap_if({2, 7}, {2, dlht::transfer_key(7)}));
  EXPECT_FALSE(slot.swap_if({2, 7}, {3, 7}));
  EXPECT_EQ(slot.load_reference(), 2U);
}

TEST_F(Dlht, AResizeThatHasStoppedHoldsUpNoWriter) {
  ASSERT_TRUE(model.add_keys(user, kManyKeys));
  ASSERT_NO_FATAL_FAILURE(stop_in_mid_resize());
  ASSERT_EQ(user.resize_step(), ResizeOutcome::progressed);
  rewrite_all_keys();
  EXPECT_TRUE(model.add_keys(user, 1'000));
  EXPECT_TRUE(stats().resizing);
  EXPECT_TRUE(model.agrees_with(user));
}

}  // namespace
}  // namespace stillcached::testing
