/// A bad tier costs only its own values.
#include <random>

#include "tests/core/tier/tier_suite.h"
#include "tests/support/seed.h"

namespace stillcached::testing {
namespace {

using TierFaults = TierTest;
INSTANTIATE_TEST_SUITE_P(Store, TierFaults, TierTest::default_engine(), StoreTest::name);

TEST_P(TierFaults, AnItemWhoseValueCannotBeReadIsGoneForGood) {
  StoreRig rig(tiered(), clock);
  store(rig, 0, 10);
  demote_all(rig);
  rig.tier_device->fails_reads = true;
  EXPECT_EQ(count_right(rig, 0, 1), 0U);
  rig.tier_device->fails_reads = false;
  EXPECT_FALSE(StoreUser(rig).list_keys().contains(key_of(0)));
  EXPECT_EQ(counters(rig).lost_items.value(), 1U);
  rig.reopen(/*rebuild=*/true);
  EXPECT_EQ(count_right(rig, 0, 10), 9U);
}

TEST_P(TierFaults, EveryFlippedBitOfAnEntryCostsItsItemAlone) {
  StoreRig rig(tiered(), clock);
  const std::size_t bytes = sizeof(EntryHeader) + key_of(100).size() + 64;
  store(rig, 100, 100 + 8 * bytes + 1, 64);
  demote_all(rig);
  for (std::size_t bit = 0; bit < 8 * bytes; ++bit) {
    const Stub stub = record_of(rig, key_of(100 + bit)).stub();
    rig.tier_image()[stub.page().number * kTinyPageBytes + stub.offset() + bit / 8] ^= std::byte{1}
                                                                                       << bit % 8;
  }
  EXPECT_EQ(count_right(rig, 100, 100 + 8 * bytes + 1, 64), 1U);
  EXPECT_EQ(counters(rig).bad_checksums.value(), 8 * bytes);
}

TEST_P(TierFaults, AnOlderCopyOfTheFileYieldsNoOlderValue) {
  StoreRig rig(tiered(), clock);
  StoreUser(rig).set("key", value_of(1, kValueBytes));
  demote_all(rig);
  const std::size_t offset = record_of(rig, "key").stub().offset();
  const std::vector older(rig.tier_image().begin(), rig.tier_image().end());
  // The pages take turns.
  for (std::uint32_t page = 0; page < rig.options.tier.pages; ++page) {
    StoreUser(rig).set("key", value_of(2, kValueBytes));
    rig.store->cleaner().close();
    demote_all(rig);
  }
  ASSERT_EQ(record_of(rig, "key").stub(), Stub({0, 0}, 1, offset, kValueBytes));
  std::ranges::copy(older, rig.tier_image().begin());
  EXPECT_FALSE(StoreUser(rig).get("key"));
}

TEST_P(TierFaults, CompactionSavesWhatDamageHasLeftOfAPage) {
  StoreRig rig(tiered(WhenFull::refuse, 8), clock);
  StoreUser user(rig);
  store(rig, 0, 24);
  demote_all(rig);
  for (std::size_t key = 6; key < 24; ++key) user.erase(key_of(key));
  std::mt19937_64 random(test_seed());
  // From within the value of one entry to within the next, whose header is gone too.
  for (std::byte& byte :
       rig.tier_image().subspan(record_of(rig, key_of(1)).stub().offset() + 500, 1000))
    byte = static_cast<std::byte>(random());
  for (std::size_t key = 100; counters(rig).pages_reclaimed.value() == 0; key += 12) {
    store(rig, key, key + 12);
    demote_all(rig);
  }
  EXPECT_EQ(counters(rig).lost_in_compaction.value(), 2U);
  EXPECT_EQ(count_right(rig, 0, 6), 4U);
  expect_sound(rig);
}

TEST_P(TierFaults, AfterAFailedWriteOrSyncThePoolEvictsAndLaterDemotesAgain) {
  for (const auto fault : {&SimulatedTierDevice::fails_writes, &SimulatedTierDevice::fails_syncs}) {
    StoreRig rig(tiered(WhenFull::evict, 128), clock);
    store(rig, 0, 200);
    demote_all(rig);
    (*rig.tier_device).*fault = true;
    store(rig, 200, 2200);
    EXPECT_EQ(counters(rig).demoted_items.value(), 200U);
    EXPECT_EQ(counters(rig).write_errors.value(), 1U);
    EXPECT_EQ(rig.store->tier_stats().value().failing_files, 1U);
    EXPECT_EQ(count_right(rig, 0, 200), 200U);

    (*rig.tier_device).*fault = false;
    clock.advance(10);
    store(rig, 3000, 5000);
    EXPECT_EQ(count_right(rig, 3000, 5000), 2000U);
    count_right(rig, 200, 2200);
    EXPECT_EQ(counters(rig).lost_items.value(), 0U);
    expect_sound(rig);
  }
}

TEST_P(TierFaults, WithoutEvictionAFailingTierMakesWritesFailAndLosesNothing) {
  StoreRig rig(tiered(WhenFull::refuse), clock);
  rig.tier_device->fails_writes = true;
  StoreUser user(rig);
  const std::size_t keys = fill_until_refused(user, 0, kValueBytes);
  EXPECT_EQ(count_right(rig, 0, keys), keys);
  rig.tier_device->fails_writes = false;
  clock.advance(10);
  EXPECT_GT(fill_until_refused(user, keys, kValueBytes), 1500U);
}

}  // namespace
}  // namespace stillcached::testing
