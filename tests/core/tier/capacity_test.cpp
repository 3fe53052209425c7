/// What a store with a tier keeps, and what it evicts.
#include "core/cleaner/quota_meter.h"
#include "core/maintenance/transfer.h"
#include "tests/core/model.h"
#include "tests/core/tier/tier_suite.h"
#include "tests/support/seed.h"

namespace stillcached::testing {
namespace {

using TierCapacity = TierTest;
INSTANTIATE_TEST_SUITE_P(Store, TierCapacity, TierTest::default_engine(), StoreTest::name);

using TierOfEachEngine = TierTest;
INSTANTIATE_TEST_SUITE_P(Store, TierOfEachEngine, StoreTest::all(), StoreTest::name);

TEST_P(TierOfEachEngine, AgreesWithAPlainMapThroughStopsCrashesAndRebuilds) {
  StoreRig rig(tiered(WhenFull::refuse), clock);
  Model model(test_seed(), clock,
              {.key_count = 3000, .large_value_one_in = 20, .small_value_bytes = 700});
  std::uint64_t compacted = 0;
  for (int life = 0; life < 6; ++life) {
    model.run(rig, 4000);
    compacted += counters(rig).compacted_items.value();
    if (life % 3 == 0) rig.store->close();
    rig.reopen(/*rebuild=*/life % 3 == 1);
    model.expect_matches(rig);
    expect_sound(rig);
  }
  EXPECT_GT(compacted, 0U);
}

TEST_P(TierCapacity, NothingThatMayBeDemotedIsEvictedWhileThereIsRoom) {
  for (const std::size_t value_bytes : {kValueBytes, std::size_t{9000}}) {
    // A tiny page may take only two of the larger values.
    StoreRig rig(tiered(WhenFull::evict, 400), clock);
    const std::size_t keys = 6'000'000 / value_bytes;
    for (std::size_t key = 0; key < keys; key += 100) {
      store(rig, key, key + 100, value_bytes);
      // Values that are read are spared until their budget runs out, and must then be demoted too.
      count_right(rig, key, key + 100, value_bytes);
    }
    rig.reopen(/*rebuild=*/true);
    EXPECT_EQ(count_right(rig, 0, keys, value_bytes), keys);
    expect_sound(rig);
  }
}

/// The cleaner finds nothing to demote, and then loses its core while writers use up the quota.
TEST_P(TierCapacity, WithoutEvictionNoWriteIsRefusedForValuesThatTheCleanerHasNotSeenYet) {
  StoreRig rig(tiered(WhenFull::refuse), clock);
  rig.settle();
  Surveyor surveyor(rig.store->catalog());
  QuotaMeter meter(rig.store->catalog(), surveyor);
  StoreUser user(rig);
  const std::string value = value_of(0, 3 * kValueBytes);
  const auto put = [&](LockedKey& locked) { return locked.put({.before = value}); };
  PendingRequest pending;
  std::size_t stored = 0;
  std::size_t seen = 0;
  RequestStatus status = RequestStatus::done;
  const auto write_one = [&] {
    status = user.try_write(key_of(stored), pending, put);
    return status == RequestStatus::done;
  };
  for (int round = 0; round < 100 && status != RequestStatus::out_of_memory; ++round) {
    meter.measure(clock.now(), [&] {
      seen = stored;
      while (write_one()) ++stored;
      return false;
    });
    if (write_one()) ++stored;
  }
  EXPECT_EQ(status, RequestStatus::out_of_memory);
  EXPECT_EQ(stored, seen);
}

TEST_P(TierCapacity, AFullTierDropsItsOldestPagesAndWritesEachByteOnce) {
  StoreRig rig(tiered(), clock);
  store(rig, 0, 10'000);
  const StoreStats stats = rig.settle();
  const std::size_t kept = count_right(rig, 0, 10'000);
  EXPECT_GT(kept, 2100U);
  EXPECT_EQ(count_right(rig, 8000, 10'000), 2000U);
  EXPECT_EQ(stats.live.items, kept);
  EXPECT_EQ(stats.items_evicted, 10'000 - kept);
  EXPECT_EQ(counters(rig).compacted_items.value(), 0U);
  expect_sound(rig);
}

TEST_P(TierCapacity, EvictedItemsDoNotCountAgainWhenOthersOfTheirPageExpire) {
  StoreRig rig(tiered(), clock);
  {
    StoreUser user(rig);
    for (std::size_t key = 0; key < 5000; ++key) {
      const UnixTime expiry = clock.now() + (key % 4 == 0 ? 10 : 3600);
      ASSERT_TRUE(user.set(key_of(key), value_of(key, kValueBytes), expiry));
    }
  }
  ASSERT_GT(rig.settle().items_evicted, 1000U);
  clock.advance(10);
  const auto expect_exact_count = [&] {
    const std::size_t counted = rig.settle().live.items;
    EXPECT_GT(rig.store->catalog().tier_pages().dropped(0).items, 100U);
    EXPECT_EQ(counted, count_right(rig, 0, 5000));
  };
  expect_exact_count();
  rig.store->close();
  rig.reopen();
  expect_exact_count();
  rig.reopen();
  expect_exact_count();
}

TEST_P(TierCapacity, SmallItemsThatNeverExpireDoNotCrowdOutTheStubs) {
  StoreRig rig(tiered(), clock);
  store(rig, 0, 1500);
  store(rig, 10'000, 70'000, 20);
  EXPECT_GT(rig.settle().items_evicted, 30'000U);
  EXPECT_EQ(count_right(rig, 0, 1500), 1500U);
}

TEST_P(TierCapacity, StubsAreEvictedOnceTheyFillThreeQuartersOfThePool) {
  StoreRig rig(tiered(WhenFull::evict, 256), clock);
  store(rig, 0, 8000, 100);
  EXPECT_EQ(counters(rig).evicted_stubs.value(), 0U);
  store(rig, 8000, 30'000, 100);
  EXPECT_GT(counters(rig).evicted_stubs.value(), 5000U);
  EXPECT_GT(rig.store->tier_stats().value().live.record_bytes + rig.settle().index_bytes,
            rig.pool->budget_bytes() * 2 / 3);
  expect_sound(rig);
}

TEST_P(TierCapacity, StubsGiveWayToAValueThatNeedsTheirRoom) {
  StoreRig rig(tiered(WhenFull::evict, 256), clock);
  store(rig, 0, 10'000, 100);
  EXPECT_EQ(counters(rig).evicted_stubs.value(), 0U);
  store(rig, 10'000, 10'001, 500'000);
  EXPECT_EQ(count_right(rig, 10'000, 10'001, 500'000), 1U);
  EXPECT_GT(count_right(rig, 0, 10'000, 100), 2000U);
}

TEST_P(TierCapacity, ValuesThatAreAboutToExpireAreNotWritten) {
  StoreRig rig(tiered(), clock);
  StoreUser user(rig);
  for (std::size_t key = 0; key < 3000; ++key)
    user.set(key_of(key), value_of(key, kValueBytes), clock.now() + 5);
  EXPECT_EQ(counters(rig).bytes_written.value(), 0U);
}

TEST_P(TierCapacity, WithoutEvictionWritesAreRefusedOnceBothAreFullAndDeletesMakeRoom) {
  StoreRig rig(tiered(WhenFull::refuse), clock);
  StoreUser user(rig);
  const std::size_t keys = fill_until_refused(user, 0, kValueBytes);
  EXPECT_GT(keys, 1800U);
  EXPECT_EQ(count_right(rig, 0, keys), keys);
  // No page is empty after this, so only compaction makes the room.
  for (std::size_t key = 0; key < keys; key += 2) ASSERT_TRUE(user.erase(key_of(key)));
  const std::size_t more = fill_until_refused(user, keys, kValueBytes);
  EXPECT_GT(more, keys / 3);
  EXPECT_EQ(count_right(rig, 0, keys + more), keys / 2 + more);
  expect_sound(rig);
}

TEST_P(TierCapacity, WithoutEvictionACompactionThatWasCutShortInTheLastPageGoesOn) {
  const auto free_pages = [](StoreRig& rig) {
    return std::ranges::count(rig.store->catalog().tier_pages().states(), 0U, &PageState::opening);
  };
  StoreRig rig(tiered(WhenFull::refuse), clock);
  StoreUser user(rig);
  const std::size_t keys = fill_until_refused(user, 0, kValueBytes);
  // As a restart does. The next compaction then needs the last free page.
  rig.store->cleaner().close();
  std::vector<std::byte> killed;
  rig.persistence.observer = [&](const ObservedPersistence::Call&) {
    const std::vector<PageState> pages = rig.store->catalog().tier_pages().states();
    if (killed.empty() && free_pages(rig) == 0 &&
        std::ranges::max(pages, {}, &PageState::opening).live.items > 1)
      killed.assign(rig.image().begin(), rig.image().end());
  };
  for (std::size_t key = 0; key < keys; key += 4) ASSERT_TRUE(user.erase(key_of(key)));
  rig.settle();
  rig.persistence.observer = nullptr;
  ASSERT_FALSE(killed.empty());

  StoreRig restarted(rig.options, clock, killed);
  for (std::size_t key = 0; key < keys; key += 4) StoreUser(restarted).erase(key_of(key));
  restarted.settle();
  EXPECT_GE(free_pages(restarted), 2);
  EXPECT_EQ(count_right(restarted, 0, keys), keys - (keys + 3) / 4);
  expect_sound(restarted);
}

TEST_P(TierCapacity, WithoutEvictionTheStubsOfALostFileGiveTheirRoomBack) {
  StoreRig rig(tiered(WhenFull::refuse, 256), clock);
  std::size_t keys = 0;
  {
    StoreUser user(rig);
    keys = fill_until_refused(user, 0, 100);
  }
  rig.options.tier.pages = 0;
  rig.reopen();
  rig.store->open_tier({}, {});
  StoreUser user(rig);
  EXPECT_GT(fill_until_refused(user, keys, 100), 3000U);
}

TEST_P(TierCapacity, AFlushFreesEveryPage) {
  StoreRig rig(tiered(), clock);
  store(rig, 0, 2000);
  StoreUser(rig).flush_all(clock.now());
  EXPECT_EQ(rig.settle().live.items, 0U);
  rig.store->close();
  EXPECT_FALSE(rig.store->catalog().tier_pages().table(0)->has_pages_in_use());
}

TEST_P(TierCapacity, ASmallerPoolTakesOverTheTierAndEvictsItsStubsLast) {
  RigOptions larger = tiered(WhenFull::evict, 128);
  larger.geometry = {2 * kTinyPool.extent_bytes, 96};
  StoreRig source(larger, clock);
  store(source, 0, 5000);
  const std::uint64_t in_tier = source.store->tier_stats().value().live.items;
  const Stored first = StoreUser(source).get(key_of(0)).value();

  StoreRig target(StoreRig::NotOpened{}, tiered(WhenFull::evict, 128), clock, {});
  const Transferred counts = transfer_items(*source.store, *target.pool, clock, {});
  std::ranges::copy(source.tier_image(), target.tier_image().begin());
  target.reopen();
  EXPECT_EQ(counts.items, 5000U);
  EXPECT_EQ(target.store->tier_stats().value().live.items, in_tier);
  EXPECT_EQ(StoreUser(target).get(key_of(0)), first);
  EXPECT_EQ(count_right(target, 0, 5000), counts.items - counts.evicted);
  expect_sound(target);
}

}  // namespace
}  // namespace stillcached::testing
