// A first copy, and catching up after an absence.

#include "tests/server/stream/pair_rig.h"

namespace stillcached::testing {
namespace {

class WalkWithEachEngine : public StoreTest {};

INSTANTIATE_TEST_SUITE_P(Store, WalkWithEachEngine,
                         ::testing::Combine(::testing::ValuesIn(Index::kNames),
                                            ::testing::Values(Method::cache_lines)),
                         StoreTest::name);

TEST_P(WalkWithEachEngine, MissesNoKeyWhileBothIndexesGrow) {
  constexpr std::size_t kKeys = 12'000;
  PairRig pair(options(WhenFull::evict, 512), options(WhenFull::evict, 512));
  store_keys(pair.primary, 0, kKeys, 8);
  // The replica has a third of these keys with other values, and as many that it must drop.
  store_keys(pair.replica, 2 * kKeys / 3, kKeys, 9);
  store_keys(pair.replica, 100 * kKeys, 100 * kKeys + kKeys / 3, 8);
  const std::uint64_t resizes = pair.primary.settle().index.resizes;
  pair.connect();
  for (std::size_t next = kKeys; !pair.is_copied;) {
    pair.step_primary();
    for (int step = 0; step < 16; ++step) pair.step_replica();
    if (next >= 4 * kKeys) continue;
    store_keys(pair.primary, next, next + kKeys / 3, 8);
    next += kKeys / 3;
    pair.primary.keep_house();
  }
  EXPECT_GT(pair.primary.store->stats().index.resizes, resizes);
  EXPECT_GT(pair.expect_same_items(), kKeys);
}

TEST(WalkRule, AReplicaThatReturnsGetsOnlyWhatHasChanged) {
  constexpr std::size_t kKeys = 2000;
  constexpr std::size_t kValueBytes = 1000;
  PairRig pair(pool_of(256), pool_of(256));
  store_keys(pair.primary, 0, kKeys, kValueBytes);
  pair.connect();
  ASSERT_EQ(pair.expect_same_items(), kKeys);
  pair.disconnect();
  store_keys(pair.primary, 0, kKeys / 100, kValueBytes + 1);
  StoreUser(pair.primary).erase(key_of(kKeys - 1));
  pair.bytes_carried = 0;
  pair.connect();
  EXPECT_EQ(pair.expect_same_items(), kKeys - 1);
  EXPECT_LT(pair.bytes_carried, kKeys * kValueBytes / 20);
}

TEST(WalkRule, WhatAnInterruptedWalkHasMovedIsKept) {
  constexpr std::size_t kKeys = 2000;
  constexpr std::size_t kValueBytes = 1000;
  PairRig pair(pool_of(256), pool_of(256));
  store_keys(pair.primary, 0, kKeys, kValueBytes);
  pair.connect();
  while (pair.bytes_carried < kKeys * kValueBytes * 3 / 4) {
    pair.step_primary();
    pair.step_replica();
  }
  ASSERT_FALSE(pair.is_copied);
  pair.bytes_carried = 0;
  pair.connect();
  EXPECT_EQ(pair.expect_same_items(), kKeys);
  EXPECT_LT(pair.bytes_carried, kKeys * kValueBytes / 2);
}

TEST(WalkRule, ItemsThatWereNotNamedAreDroppedButNotThoseWrittenMeanwhile) {
  PairRig pair;
  for (const char* key : {"only here", "written meanwhile"})
    StoreUser(pair.replica).set(key, "old");
  pair.connect();
  // The write must come after the scan, or a digest would name its key.
  for (int count = 0; count < 100; ++count) pair.step_replica();
  for (int count = 0; count < 100; ++count) pair.step_primary();
  StoreUser(pair.primary).set("written meanwhile", "new");
  pair.step_primary();
  EXPECT_EQ(pair.expect_same_items(), 1U);
}

TEST(WalkRule, ItEndsThoughMoreIsWrittenMeanwhileThanTheStreamHolds) {
  constexpr std::size_t kKeys = 6000;
  // Changes queue behind one step of the walk, which may make two frames of entries.
  constexpr std::size_t kStreamBytes = 8 * wire::kMaxPayloadBytes;
  PairRig pair(pool_of(1024), pool_of(1024), kStreamBytes);
  store_keys(pair.primary, 0, kKeys, 1000);
  pair.connect();
  std::size_t rounds = 0;
  for (; !pair.is_copied; ++rounds) {
    ASSERT_LT(rounds, 1000U);
    store_keys(pair.primary, rounds % 30 * 100, rounds % 30 * 100 + 100, 1001);
    pair.step_primary();
    while (pair.step_replica() && pair.step_replica(0) && rounds % 2 == 0) pair.step_primary();
  }
  EXPECT_GT(pair.stream.end_offset(), 2 * kStreamBytes);
  EXPECT_EQ(pair.expect_same_items(), kKeys);
}

TEST(WalkRule, ItemsThatMustGoDoNotCrowdOutThoseThatStay) {
  for (const WhenFull when_full : {WhenFull::evict, WhenFull::refuse}) {
    RigOptions both = pool_of(256);
    both.when_full = when_full;
    PairRig pair(both, both);
    store_keys(pair.primary, 0, 2400, 1000);
    pair.connect();
    pair.catch_up();
    pair.disconnect();
    for (std::size_t key = 600; key < 2400; ++key) StoreUser(pair.primary).erase(key_of(key));
    store_keys(pair.primary, 2400, 4200, 1000);
    pair.connect();
    EXPECT_EQ(pair.expect_same_items(), 2400U);
  }
}

TEST(WalkRule, ATierThatCannotBeReadCostsNeitherNodeItsItems) {
  constexpr std::size_t kKeys = 2000;
  PairRig pair(pool_of(64, 128), pool_of(512));
  store_keys(pair.primary, 0, kKeys, 1000);
  pair.connect();
  pair.catch_up();
  pair.primary.tier_device->fails_reads = true;
  pair.connect();
  EXPECT_THROW(pair.catch_up(), wire::StreamError);
  pair.primary.tier_device->fails_reads = false;
  EXPECT_EQ(items_of(pair.primary).size(), kKeys);
  EXPECT_EQ(items_of(pair.replica).size(), kKeys);
}

TEST(WalkRule, AnItemIsAskedForOnceAndItsChangesCountOnlyWhenItHasCome) {
  PairRig pair;
  StoreUser(pair.primary).set("k", value_of(1, kLargeValueBytes));
  pair.connect();
  pair.catch_up();
  StoreUser(pair.replica).erase("k");
  const Position before = pair.stream.position();
  for (int count = 0; count < 100; ++count) StoreUser(pair.primary).append("k", "x");
  pair.bytes_carried = 0;
  pair.step_primary();
  pair.step_replica();
  pair.step_primary();
  EXPECT_EQ(pair.gate.applied_position(PairRig::kLink), before);
  EXPECT_EQ(pair.expect_same_items(), 1U);
  EXPECT_LT(pair.bytes_carried, 2 * kLargeValueBytes);
}

TEST(WalkRule, AnAppendIsNotAppliedToAValueThatMayDiffer) {
  PairRig pair;
  StoreUser(pair.primary).set("k", value_of(1, kLargeValueBytes));
  StoreUser(pair.replica).set("k", value_of(2, kLargeValueBytes));
  pair.connect();
  pair.step_replica();
  // The digest is made now, and the item that the replica asks for only after the append.
  pair.step_primary();
  StoreUser(pair.primary).append("k", "tail");
  pair.step_primary();
  pair.step_replica();
  EXPECT_EQ(StoreUser(pair.replica).get("k"), std::nullopt);
  EXPECT_EQ(pair.expect_same_items(), 1U);
}

TEST(DigestRule, AnItemEntersTheStreamWhereItWasRead) {
  PairRig pair(pool_of(256), pool_of(256));
  // It takes several frames, and the append comes while the first is on its way.
  StoreUser(pair.primary).set("k", value_of(1, 3 * wire::kMaxPayloadBytes));
  pair.connect();
  pair.step_replica();
  pair.step_primary();
  StoreUser(pair.primary).append("k", "tail");
  EXPECT_EQ(pair.expect_same_items(), 1U);

  // Here the append is in the stream, but not yet sent, when the item is read.
  StoreUser(pair.replica).erase("k");
  StoreUser(pair.primary).touch("k", ManualClock::kStart + 100);
  pair.step_primary();
  pair.step_replica();
  StoreUser(pair.primary).append("k", "more");
  EXPECT_EQ(pair.expect_same_items(), 1U);
}

TEST(DigestRule, ItCoversTheValueAndAllMetadataUnderOneCasId) {
  const NewItem usual = {.before = "value", .cas = 7};
  std::map<std::string, NewItem> others;
  for (const char* key : {"same", "value", "flags", "expiry", "cas", "stale", "winner"})
    others[key] = usual;
  others["value"].before = "other";
  others["flags"].client_flags = 1;
  others["expiry"].expiry = ManualClock::kStart + 100;
  others["cas"].cas = 8;
  others["stale"].staleness.is_stale = true;
  others["winner"].staleness.has_winner = true;
  PairRig pair;
  for (const auto& other : others) {
    StoreUser(pair.primary).write(other.first, [&](LockedKey& locked) {
      return locked.put(usual);
    });
    StoreUser(pair.replica).write(other.first, [&](LockedKey& locked) {
      return locked.put(other.second);
    });
  }
  pair.connect();
  EXPECT_EQ(pair.expect_same_items(), others.size());
}

TEST(DigestRule, ItDoesNotDependOnWhereOrInHowManyPiecesAValueLies) {
  constexpr std::size_t kKeys = 40;
  PairRig pair(pool_of(64, 128), {.engine = "cuckoo", .geometry = {256 << 10, 40}});
  store_keys(pair.primary, 0, kKeys, kLargeValueBytes / 2);
  store_keys(pair.primary, kKeys, 2 * kKeys, kLargeValueBytes / 2);
  pair.connect();
  ASSERT_EQ(pair.expect_same_items(), 2 * kKeys);
  ASSERT_GT(pair.primary.store->tier_stats()->live.items, 0U);
  pair.bytes_carried = 0;
  pair.connect();
  pair.catch_up();
  EXPECT_LT(pair.bytes_carried, kLargeValueBytes / 2);
}

}  // namespace
}  // namespace stillcached::testing
