/// The tables of pages, through changes of the tier's files, crashes and damage.
#include "core/maintenance/repair.h"
#include "core/pool/pool_damage.h"
#include "tests/core/tier/tier_suite.h"
#include "tests/crash/simulator/medium.h"

namespace stillcached::testing {
namespace {

using PageTables = TierTest;
INSTANTIATE_TEST_SUITE_P(Store, PageTables, TierTest::default_engine(), StoreTest::name);

TEST(Stub, HoldsTheLargestOfEachField) {
  const PageId last = {PageId::kMaxFiles - 1, PageId::kMaxPagesPerFile - 1};
  const std::size_t offset = Stub::kMaxPageBytes - Stub::kOffsetAlignment;
  EXPECT_EQ(Stub(last, 0, 0, 0).page(), last);
  EXPECT_EQ(Stub(last, 0, offset, 0).generation(), 0U);
  const Stub stub({}, Stub::kGenerations - 1, offset, 1U << 30);
  EXPECT_EQ(std::tuple(stub.page(), stub.generation(), stub.offset(), stub.value_bytes()),
            std::tuple(PageId(), Stub::kGenerations - 1, offset, 1U << 30));
}

TEST_P(PageTables, PagesThatWereCutOffDoNotComeBackWhenTheFileGrowsAgain) {
  StoreRig rig(tiered(), clock);
  store(rig, 0, 1000);
  demote_all(rig);
  rig.store->close();
  rig.options.tier.pages = 20;
  rig.reopen();
  const std::size_t kept = 1000 - counters(rig).lost_items.value();
  EXPECT_LT(kept, 600U);
  EXPECT_EQ(rig.store->stats().live.items, kept);
  rig.options.tier.pages = 64;
  rig.reopen();
  store(rig, 2000, 3000);
  demote_all(rig);
  EXPECT_EQ(StoreUser(rig).list_keys().size(), kept + 1000);
  EXPECT_EQ(count_right(rig, 0, 3000), kept + 1000);
  expect_sound(rig);
}

TEST_P(PageTables, TheStubsOfAForgottenFileStayDroppedInItsSuccessor) {
  StoreRig rig(tiered(), clock);
  store(rig, 0, 100);
  demote_all(rig);
  rig.options.tier.pages = 0;
  rig.reopen();
  rig.store->open_tier({}, {});
  rig.options.tier.pages = 64;
  rig.reopen();
  store(rig, 100, 200);
  demote_all(rig);
  EXPECT_EQ(StoreUser(rig).list_keys().size(), 100U);
  EXPECT_EQ(rig.store->stats().live.items, 100U);
  expect_sound(rig);
}

TEST_P(PageTables, ACrashWhileOneIsMadeGrownOrRemovedLeaksNothing) {
  StoreRig rig(options(), clock);
  SimulatedMedium medium(rig.options.method, rig.image(), rig.image());
  std::size_t cuts = 0;
  rig.persistence.observer = [&](const Call& call) {
    if (call.type != Call::Type::flush) {
      StoreRig after(rig.options, clock, medium.cut(++cuts, 0.5), /*rebuild=*/true);
      after.store->open_tier({}, {});
      EXPECT_TRUE(after.pool->extents_in(ExtentUse::page_table).empty());
      expect_sound(after);
    }
    medium.record(call);
  };
  const auto device =
      std::make_shared<SimulatedTierDevice>(std::span<std::byte>(), rig.persistence);
  rig.store->open_tier({{std::nullopt, {1, kTinyPageBytes, 1000, "tier"}, device}}, {});
  rig.store->catalog().tier_pages().resize_file(0, {1, kTinyPageBytes, 2000, "tier"}, [&] {
    return rig.store->catalog().free_extents().take(Claim::index).value();
  });
  EXPECT_EQ(rig.pool->extents_in(ExtentUse::page_table).size(), 5U);
  rig.store->catalog().tier_pages().remove_file(0);
  EXPECT_GT(cuts, 15U);
}

TEST_P(PageTables, ADamagedOneIsRefusedAndItsRepairCostsOnlyTheTiersValues) {
  StoreRig rig(tiered(), clock);
  store(rig, 0, 100);
  demote_all(rig);
  store(rig, 100, 150);
  reinterpret_cast<std::byte&>(rig.store->catalog().tier_pages().table(0)->row(1).generation) ^=
      std::byte{1};
  EXPECT_THROW(rig.reopen(), PoolDamage);
  repair_log(*rig.pool, OlderItems::drop, {});
  rig.reopen();
  EXPECT_EQ(count_right(rig, 0, 150), 50U);
  expect_sound(rig);
}

}  // namespace
}  // namespace stillcached::testing
