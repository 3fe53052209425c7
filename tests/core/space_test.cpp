// What the store does when the pool is full.

#include <cmath>
#include <numeric>
#include <random>

#include "core/recovery/replay.h"
#include "tests/core/model.h"
#include "tests/support/seed.h"

namespace stillcached::testing {
namespace {

using FullPool = StoreTest;
INSTANTIATE_TEST_SUITE_P(Store, FullPool, StoreTest::all(), StoreTest::name);
using NoRoomForTheIndex = StoreTest;
INSTANTIATE_TEST_SUITE_P(Store, NoRoomForTheIndex, StoreTest::with_index_in_pool(),
                         StoreTest::name);

/// As if the next engine needed much more room than the last: the index's extents leave the pool.
void take_away_the_index(StoreRig& rig) {
  rig.store.reset();
  for (const ExtentId extent : rig.pool->extents_in(ExtentUse::index))
    rig.pool->set_owner(extent, {});
}

TEST_P(FullPool, AcceptsAnyMixOfSizes) {
  StoreRig rig(options(WhenFull::evict, 128), clock);
  StoreUser user(rig);
  std::mt19937_64 random(test_seed());
  const std::size_t pool_bytes = rig.pool->budget_bytes();
  std::size_t key = 0;
  for (const std::size_t most_bytes :
       {pool_bytes / 2, 30'000UL, 1UL, 1100UL, pool_bytes / 4, 40UL}) {
    for (std::size_t written = 0; written < 2 * pool_bytes; ++key) {
      const std::string value = value_of(key, most_bytes - random() % (most_bytes / 2 + 1));
      ASSERT_TRUE(user.set(key_of(key), value)) << value.size() << " bytes";
      // Reading every item also makes every item hot.
      ASSERT_TRUE(user.get(key_of(key))->value == value);
      written += sizeof(RecordHeader) + 10 + value.size();
    }
  }
  EXPECT_GT(rig.store->stats().items_evicted, key / 2);
  expect_sound(rig);
}

TEST_P(FullPool, ALoweredLimitTakesEffectUnderLoadAndCanBeRaisedAgain) {
  StoreRig rig(options(WhenFull::evict, 256), clock);
  StoreUser user(rig);
  const std::size_t pool_bytes = rig.pool->budget_bytes();
  std::size_t key = 0;
  for (const std::size_t limit_bytes : {pool_bytes, pool_bytes / 4, pool_bytes}) {
    rig.store->catalog().set_limit(limit_bytes);
    for (const std::size_t end = key + pool_bytes / 500; key < end; ++key) {
      ASSERT_TRUE(user.set(key_of(key), value_of(key, 500)));
    }
    EXPECT_LE(pool_bytes - rig.store->stats().free_bytes, limit_bytes);
    EXPECT_GT(rig.store->stats().live.bytes, limit_bytes / 2);
  }
}

TEST_P(FullPool, ALimitGivesWayToTheIndex) {
  StoreRig rig(options(WhenFull::evict, 256), clock);
  StoreUser user(rig);
  for (std::size_t key = 0; key < 50'000; ++key) user.set(key_of(key), "");
  rig.store->catalog().set_limit(rig.store->stats().index_bytes / 2);
  rig.settle();
  ASSERT_TRUE(user.set("key", "value"));
  rig.settle();
  EXPECT_TRUE(user.get("key"));
}

TEST_P(FullPool, LargeWritesThatALoweredLimitHasNoRoomForStartOver) {
  StoreRig rig(options(WhenFull::evict, 1024), clock);
  StoreUser user(rig);
  const std::string value = value_of(1, 3 << 20);
  const auto put = [&](LockedKey& locked) { return locked.put({.before = value}); };
  std::array<PendingRequest, 3> pending;
  std::array<RequestStatus, 3> statuses{};
  for (std::size_t key = 0; key < pending.size(); ++key) {
    statuses[key] = user.try_write(key_of(key), pending[key], put);
    // Either its turn is over, or it waits for the index to grow.
    ASSERT_TRUE(statuses[key] == RequestStatus::unfinished ||
                statuses[key] == RequestStatus::must_wait);
    ASSERT_TRUE(pending[key].staged);
  }
  rig.store->catalog().set_limit(6 << 20);
  for (int round = 0; std::ranges::count(statuses, RequestStatus::done) < 3; ++round) {
    ASSERT_LT(round, 5000);
    rig.keep_house();
    for (std::size_t key = 0; key < pending.size(); ++key) {
      if (statuses[key] != RequestStatus::done)
        statuses[key] = user.try_write(key_of(key), pending[key], put);
    }
  }
}

TEST_P(FullPool, ItemsThatAreReadOutliveThoseThatAreNot) {
  StoreRig rig(options(), clock);
  StoreUser user(rig);
  constexpr std::size_t kHot = 300;
  for (std::size_t key = 0; key < 40'000; ++key) {
    user.set(key_of(key), value_of(key, key == 7 ? 20'000 : 100));
    if (key >= 2 * kHot && key % 1000 == 0) {
      ASSERT_EQ(count_present(user, 0, kHot), kHot) << "after " << key;
    }
  }
  EXPECT_EQ(count_present(user, kHot, 20'000), 0U);
}

TEST_P(FullPool, OverwritesEvictNothingWhileLiveDataFits) {
  StoreRig rig(options(WhenFull::evict, 256), clock);
  StoreUser user(rig);
  std::mt19937_64 random(test_seed());
  const std::size_t key_count = rig.pool->budget_bytes() * 72 / 100 / 228;
  for (std::size_t write = 0; write < 5 * key_count; ++write) {
    user.set(key_of(write < key_count ? write : random() % key_count), value_of(write, 197));
  }
  EXPECT_GT(rig.store->stats().bytes_copied, 0U);
  EXPECT_EQ(count_present(user, 0, key_count), key_count);
}

TEST_P(FullPool, SkewedOverwritesEvictNothingAtFourFifths) {
  StoreRig rig(options(WhenFull::evict, 256), clock);
  StoreUser user(rig);
  std::mt19937_64 random(test_seed());
  const std::size_t key_count = rig.pool->budget_bytes() * 80 / 100 / 520;
  for (std::size_t write = 0; write < 5 * key_count; ++write) {
    // Zipf, with an exponent of 1.
    const double rank = std::pow(key_count, std::generate_canonical<double, 53>(random));
    user.set(key_of(write < key_count ? write : static_cast<std::size_t>(rank)),
             value_of(write, 500));
  }
  EXPECT_GE(rig.settle().live.bytes, rig.pool->budget_bytes() * 80 / 100);
  EXPECT_EQ(count_present(user, 0, key_count), key_count);
}

TEST_P(FullPool, AScanOfColdKeysLargerThanThePoolLeavesTheHotOnes) {
  StoreRig rig(options(), clock);
  StoreUser user(rig);
  constexpr std::size_t kHot = 1000;
  for (std::size_t key = 0; key < kHot; ++key) user.set(key_of(key), value_of(key, 100));
  for (int pass = 0; pass < 2; ++pass) ASSERT_EQ(count_present(user, 0, kHot), kHot);
  for (std::size_t key = kHot; key < kHot + rig.pool->budget_bytes() * 5 / 4 / 128; ++key) {
    ASSERT_FALSE(user.get(key_of(key)));
    user.set(key_of(key), value_of(key, 100));
  }
  EXPECT_EQ(count_present(user, kHot, 2 * kHot), 0U);
  EXPECT_EQ(count_present(user, 0, kHot), kHot);
}

TEST_P(FullPool, ExpiredItemsGiveTheirSpaceBackUnread) {
  StoreRig rig(options(), clock);
  StoreUser user(rig);
  for (std::size_t key = 0; key < 3000; ++key) {
    user.set(key_of(key), value_of(key, 100), clock.now() + 3);
  }
  EXPECT_GT(rig.settle().log_bytes, 20 * rig.pool->extent_bytes());
  clock.advance(3);
  EXPECT_LE(rig.settle().log_bytes, rig.pool->extent_bytes());
}

TEST(StaggeredDash, IsAboutAsFullAtEverySize) {
  ManualClock clock;
  StoreRig rig({.geometry = {PoolGeometry::kMinExtentBytes, 1024}, .hash_seed = test_seed()},
               clock);
  StoreUser user(rig);
  for (std::size_t keys = 1; keys <= 200'000; ++keys) {
    user.set(key_of(keys), "");
    if (keys < 100'000 || keys % 5000 != 0) continue;
    const std::size_t percent = keys * 100 / rig.settle().index.capacity_slots;
    // Even hashes would swing from 47 to 79.
    EXPECT_TRUE(percent >= 57 && percent <= 70) << percent << "% at " << keys;
  }
}

TEST_P(FullPool, ExpiredItemsGoBeforeOlderLiveOnes) {
  for (const std::size_t brief_bytes : {200, 20'000}) {
    StoreRig rig(options(), clock);
    StoreUser user(rig);
    constexpr std::size_t kLasting = 1000;
    for (std::size_t key = 0; key < kLasting; ++key) user.set(key_of(key), value_of(key, 200));
    for (std::size_t round = 0, key = kLasting; round < 20; ++round, clock.advance(3)) {
      for (std::size_t bytes = 0; bytes < 200'000; bytes += brief_bytes, ++key) {
        user.set(key_of(key), value_of(key, brief_bytes), clock.now() + 3);
      }
    }
    EXPECT_EQ(rig.settle().items_evicted, 0U);
    EXPECT_EQ(count_present(user, 0, kLasting), kLasting);
    EXPECT_EQ(rig.store->stats().live.items, kLasting);
  }
}

TEST_P(FullPool, AFlushGivesTheSpaceBackUnasked) {
  StoreRig rig(options(WhenFull::refuse), clock);
  StoreUser user(rig);
  user.set("large", value_of(0, 50'000));
  fill_until_refused(user, 0, 100);
  user.flush_all(clock.now());
  EXPECT_EQ(rig.store->stats().live.items, 0U);
  const StoreStats stats = rig.settle();
  EXPECT_EQ(stats.free_bytes + stats.index_bytes, rig.pool->budget_bytes());
}

TEST_P(FullPool, WithoutEvictionItRefusesAndLosesNothing) {
  StoreRig rig(options(WhenFull::refuse, 256), clock);
  StoreUser user(rig);
  const std::size_t stored = fill_until_refused(user, 0, 300);
  EXPECT_GT(rig.store->stats().live.bytes, rig.pool->budget_bytes() * 85 / 100);
  EXPECT_FALSE(user.set("large", value_of(0, 100'000)));
  EXPECT_EQ(count_present(user, 0, stored), stored);
  EXPECT_EQ(rig.settle().live.items, stored);
}

TEST_P(FullPool, WithoutEvictionRewritesGoOnForEver) {
  StoreRig rig(options(WhenFull::refuse), clock);
  StoreUser user(rig);
  std::mt19937_64 random(test_seed());
  const std::size_t stored = fill_until_refused(user, 0, 300);
  for (UnixTime write = 0; write < 2000; ++write) {
    const std::string key = key_of(random() % 500 * stored / 500);
    ASSERT_TRUE(write % 2 == 0 ? user.touch(key, clock.now() + 1000 + write)
                               : user.set(key, value_of(write, 300)))
        << write;
    // New items must not creep into the room that is kept for this.
    if (write % 50 == 0) user.set(key_of(stored + write), value_of(write, 300));
  }
  EXPECT_EQ(count_present(user, 0, stored), stored);
}

TEST_P(FullPool, WithoutEvictionEveryItemCanGainAnExpiry) {
  StoreRig rig(options(WhenFull::refuse), clock);
  StoreUser user(rig);
  const std::size_t stored = fill_until_refused(user, 0, 40);
  for (std::size_t key = 0; key < stored; ++key) {
    ASSERT_TRUE(user.set(key_of(key), value_of(key, 40), clock.now() + 100)) << key;
  }
}

TEST_P(FullPool, WithoutEvictionDeletesWorkAndFreeTheirSpace) {
  // Large enough that the three segments which deleting leaves open are well under a twentieth.
  StoreRig rig(options(WhenFull::refuse, 96), clock);
  StoreUser user(rig);
  // With empty values a tombstone is nearly as large as its item, so a delete gains next to
  // nothing.
  const std::size_t stored = fill_until_refused(user, 0, 0);
  const StoreStats filled = rig.store->stats();
  std::vector<std::size_t> keys(stored);
  std::iota(keys.begin(), keys.end(), 0);
  std::ranges::shuffle(keys, std::mt19937_64(test_seed()));
  for (const std::size_t key : keys) ASSERT_TRUE(user.erase(key_of(key)));
  fill_until_refused(user, 0, 0);
  EXPECT_GT(rig.store->stats().live.bytes, filled.live.bytes * 95 / 100);
  expect_sound(rig);
}

TEST_P(FullPool, CrashesThatTakeTheCleanersLastExtentDoNotWedgeIt) {
  StoreRig rig(options(WhenFull::refuse), clock);
  std::size_t stored = 0;
  {
    StoreUser user(rig);
    stored = fill_until_refused(user, 0, 300);
    for (std::size_t key = 0; key < stored; key += 10) user.erase(key_of(key));
  }
  // Each crash comes right after the cleaner's first copy, which seals a nearly empty segment.
  for (int crash = 0; rig.store->stats().free_bytes > 0; ++crash) {
    ASSERT_LT(crash, 20);
    Catalog& catalog = rig.store->catalog();
    ASSERT_TRUE(catalog.log().copy_head().reserve(100, Claim::cleaning));
    catalog.pool().entry(catalog.segments().list().front()).set_cleaning(Cleaning::compacting);
    rig.reopen();
  }
  expect_sound(rig);
  StoreUser user(rig);
  EXPECT_EQ(count_present(user, 0, stored), stored - (stored + 9) / 10);
  EXPECT_TRUE(user.set("new", "value"));
}

TEST(Rebuild, FailsIfThereIsNoRoomToFinishAnEviction) {
  ManualClock clock;
  StoreRig rig({.engine = "dlht"}, clock);
  Catalog& catalog = rig.store->catalog();
  StoreUser user(rig);
  // The second segment gets an item that hides one in the first, so its eviction needs a tombstone.
  while (catalog.segments().list().size() < 2) ASSERT_TRUE(user.set("key", "value"));
  catalog.pool().entry(catalog.segments().list().back()).set_cleaning(Cleaning::evicting);
  while (catalog.free_extents().take(Claim::cleaning)) {
  }
  EXPECT_THROW(rig.store->rebuild_index(), std::runtime_error);
  EXPECT_EQ(catalog.segments().list().size(), 2U);
}

TEST(Rebuild, DoesNotTakeAnotherFailureForALackOfRoom) {
  ManualClock clock;
  StoreRig rig({}, clock);
  ASSERT_TRUE(StoreUser(rig).set("key", "value"));
  Catalog& catalog = rig.store->catalog();
  catalog.log().seal();
  catalog.drop_index();
  const Reporter failing(
      Reporter::Listeners{.checkpoint = [] { throw std::runtime_error("a failure"); }});
  EXPECT_THROW(std::ignore = Replay(catalog, failing).run("dash", {}), std::runtime_error);
}

TEST_P(FullPool, ARebuildFitsWhereTheOldIndexDid) {
  for (const std::size_t value_bytes : {0, 20, 32, 60, 100}) {
    StoreRig rig(options(WhenFull::refuse, 256), clock);
    StoreUser user(rig);
    const std::size_t stored = fill_until_refused(user, 0, value_bytes);
    for (std::size_t key = 0; key < 1000; ++key) user.touch(key_of(key * 13), clock.now() + 100);
    StoreRig rebuilt(rig.options, clock, rig.image(), true);
    StoreUser reader(rebuilt);
    EXPECT_EQ(count_present(reader, 0, stored), stored);
  }
}

TEST_P(FullPool, ARebuildFitsThoughWritersWentOnFillingAFullIndex) {
  StoreRig rig(options(WhenFull::refuse, 256), clock);
  StoreUser user(rig);
  std::size_t tried = 0;
  std::size_t stored = 0;
  for (; tried < stored + 500; ++tried)
    stored += user.set(key_of(tried), value_of(tried, 20)) ? 1 : 0;
  StoreRig rebuilt(rig.options, clock, rig.image(), true);
  StoreUser reader(rebuilt);
  EXPECT_EQ(count_present(reader, 0, tried), stored);
}

TEST_P(NoRoomForTheIndex, ARebuildWithoutRoomForItsIndexEvictsTheOldestOrRefuses) {
  StoreRig rig(options(WhenFull::evict, 128), clock);
  constexpr std::size_t kHot = 3000;
  constexpr std::size_t kKeys = 120'000;
  {
    StoreUser user(rig);
    for (std::size_t key = 0; key < kKeys; ++key) {
      user.set(key_of(key), "");
      user.get(key_of(key % kHot));
    }
  }
  take_away_the_index(rig);
  const std::vector<ExtentId> free_extents = rig.pool->extents_in(ExtentUse::free);
  for (std::size_t i = 4; i < free_extents.size(); ++i) rig.pool->set_owner(free_extents[i], {});
  EXPECT_THROW(StoreRig(options(WhenFull::refuse, 128), clock, rig.image(), true),
               std::runtime_error);

  StoreRig rebuilt(rig.options, clock, rig.image(), true);
  EXPECT_EQ(rebuilt.store->start_kind(), StartKind::rebuilt_with_evictions);
  StoreUser user(rebuilt);
  EXPECT_EQ(count_present(user, kKeys - 5000, kKeys), 5000U);
  // What counts is where an item lies, not when it was written.
  EXPECT_GT(count_present(user, 0, kHot), 0U);
}

TEST_P(NoRoomForTheIndex, ARebuildThatEvictsBringsNothingBack) {
  StoreRig rig(options(), clock);
  Model model(test_seed(), clock,
              {.key_count = 30'000,
               .large_value_one_in = 300,
               .small_value_bytes = 10,
               .may_lose_items = true});
  model.run(rig, 60'000);
  take_away_the_index(rig);
  rig.reopen(true);
  model.expect_matches(rig);
}

TEST_P(NoRoomForTheIndex, ARebuildCompactsBeforeItEvicts) {
  StoreRig rig(options(WhenFull::evict, 128), clock);
  Model model(test_seed(), clock,
              {.key_count = 18'000, .large_value_one_in = 300, .small_value_bytes = 20});
  model.run(rig, 120'000);
  ASSERT_LT(rig.store->stats().free_bytes, rig.store->stats().index_bytes);
  take_away_the_index(rig);
  rig.reopen(true);
  EXPECT_EQ(rig.store->start_kind(), StartKind::rebuilt);
  model.expect_matches(rig);
  const std::size_t lasting_items = model.outlive_ttls();
  EXPECT_EQ(rig.settle().live.items, lasting_items);
}

TEST_P(FullPool, KeysThatComeAndGoInTheOrderOfAScanAreNotTakenForColliding) {
  StoreRig rig(options(WhenFull::refuse, 256), clock);
  std::vector<std::string> keys;
  {
    StoreUser user(rig);
    for (std::size_t key = 0; key < 30'000; ++key) ASSERT_TRUE(user.set(key_of(key), ""));
    rig.settle();
    for (std::optional cursor = IndexCursor(); cursor;) {
      cursor = Batch(user.session).scan(*cursor, [&](const Key& key, const Item&) {
        keys.emplace_back(key.bytes);
      });
    }
    for (std::size_t key = 1000; key < keys.size(); ++key) ASSERT_TRUE(user.erase(keys[key]));
    rig.settle();
  }
  // Without its old size to go by, the new index starts small.
  StoreRig rebuilt(StoreRig::NotOpened{}, rig.options, clock, rig.image());
  take_away_the_index(rebuilt);
  rebuilt.pool->root().index_table_bytes = 0;
  rebuilt.reopen(true);
  for (StoreRig* subject : {&rig, &rebuilt}) {
    StoreUser user(*subject);
    EXPECT_EQ(user.list_keys(), std::set(keys.begin(), keys.begin() + 1000));
    for (const std::string& key : keys) ASSERT_TRUE(user.set(key, ""));
  }
}

TEST_P(FullPool, ADamagedRecordsSlotNeverComesToNameAnotherRecord) {
  StoreRig rig(options(), clock);
  {
    StoreUser user(rig);
    user.set("hot", "0");
    Catalog& catalog = rig.store->catalog();
    rig.pool->at(catalog.find_item(catalog.key("hot")))[sizeof(RecordHeader)] ^= std::byte{1};
    for (int round = 0; round < 50'000; ++round) {
      user.set("hot", "1");
      user.erase("hot");
      ASSERT_FALSE(user.get("hot")) << round;
    }
    EXPECT_GT(rig.store->stats().damage_found, 0U);
  }
  // A rebuild gets the extent back.
  rig.reopen(true);
  expect_sound(rig);
}

TEST_P(FullPool, WhatWasEvictedJustBeforeACrashStaysGoneWithAnotherEngine) {
  RigOptions observable = options();
  observable.method = Method::syncs;
  StoreRig rig(observable, clock);
  StoreUser user(rig);
  std::vector<std::byte> image;
  rig.persistence.observer = [&](const ObservedPersistence::Call&) {
    if (image.empty()) image.assign(rig.image().begin(), rig.image().end());
  };
  for (std::size_t key = 0; image.empty(); ++key) user.set(key_of(key), value_of(key, 300));
  ASSERT_FALSE(user.get(key_of(0)));

  observable.engine = observable.engine == "dash" ? "clevel" : "dash";
  StoreRig converted(observable, clock, image);
  EXPECT_FALSE(StoreUser(converted).get(key_of(0)));
  EXPECT_TRUE(StoreUser(converted).get(key_of(1000)));
}

}  // namespace
}  // namespace stillcached::testing
