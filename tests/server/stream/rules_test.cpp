// What goes without a command, and time.

#include "tests/server/stream/pair_rig.h"

namespace stillcached::testing {
namespace {

bool has(StoreRig& rig, std::string_view key) { return StoreUser(rig).get(key).has_value(); }

TEST(GoneRule, EvictionsTravel) {
  PairRig pair(pool_of(64), pool_of(512));
  pair.connect();
  pair.catch_up();
  store_keys(pair.primary, 0, 3000, 1000);
  EXPECT_LT(pair.expect_same_items(), 1500U);
  EXPECT_EQ(pair.replica.store->evictions(), 0U);
}

TEST(GoneRule, ADeleteThatFindsOnlyADamagedItemTravels) {
  PairRig pair;
  StoreUser(pair.primary).set("k", "value");
  pair.connect();
  pair.catch_up();
  Catalog& catalog = pair.primary.store->catalog();
  *pair.primary.pool->at(catalog.find_item(catalog.key("k")) + sizeof(RecordHeader) + 1) ^=
      std::byte{1};
  ASSERT_FALSE(has(pair.primary, "k"));
  StoreUser(pair.primary).erase("k");
  pair.catch_up();
  EXPECT_FALSE(has(pair.replica, "k"));
}

TEST(GoneRule, CleaningADamagedSegmentForcesAWalk) {
  PairRig pair(pool_of(64), pool_of(512));
  StoreUser(pair.primary).set("k", "value");
  pair.connect();
  pair.catch_up();
  Catalog& catalog = pair.primary.store->catalog();
  *pair.primary.pool->at(catalog.find_item(catalog.key("k")) + sizeof(RecordHeader) + 1) ^=
      std::byte{1};
  store_keys(pair.primary, 0, 1500, 1000);
  EXPECT_THROW(pair.catch_up(), wire::StreamError);
  pair.connect();
  pair.catch_up();
  EXPECT_FALSE(has(pair.replica, "k"));
}

TEST(GoneRule, ADroppedPageStreamsItsKeys) {
  PairRig pair(pool_of(64, 8), pool_of(512));
  pair.connect();
  pair.catch_up();
  store_keys(pair.primary, 0, 1500, 1000);
  ASSERT_GT(pair.primary.store->tier_counters().pages_evicted.value(), 0U);
  EXPECT_LT(pair.expect_same_items(), 1500U);
}

TEST(GoneRule, ADroppedPageThatCannotBeReadForcesAWalk) {
  PairRig pair(pool_of(64, 8), pool_of(512));
  pair.connect();
  pair.catch_up();
  pair.primary.tier_device->fails_reads = true;
  store_keys(pair.primary, 0, 1500, 1000);
  ASSERT_GT(pair.primary.store->tier_counters().pages_evicted.value(), 0U);
  EXPECT_THROW(pair.step_primary(), wire::StreamError);
}

TEST(GoneRule, ARebuildForcesAWalk) {
  for (const bool is_on_primary : {true, false}) {
    PairRig pair;
    pair.connect();
    pair.catch_up();
    (is_on_primary ? pair.primary : pair.replica).store->rebuild_index();
    StoreUser(pair.primary).set("k", "v");
    EXPECT_THROW(pair.catch_up(), wire::StreamError);
  }
}

TEST(GoneRule, AReplicaThatIsAsFullAsItsPrimaryKeepsWhatThatSpares) {
  PairRig pair(pool_of(64), pool_of(60));
  StoreUser(pair.primary).set("hot", "value");
  pair.connect();
  for (std::size_t key = 0; key < 5000; key += 50) {
    ASSERT_TRUE(has(pair.primary, "hot"));
    store_keys(pair.primary, key, key + 50, 1000);
    pair.catch_up();
  }
  EXPECT_GT(pair.replica.store->evictions(), 0U);
  EXPECT_TRUE(has(pair.replica, "hot"));
}

TEST(SmallerReplica, EvictsMoreAndNeverKeepsAnOldValue) {
  PairRig pair(pool_of(512), pool_of(64));
  pair.connect();
  pair.catch_up();
  store_keys(pair.primary, 0, 3000, 1000);
  pair.catch_up();
  ASSERT_TRUE(has(pair.replica, key_of(2999)));
  // This value is too large for the replica's whole pool.
  ASSERT_TRUE(StoreUser(pair.primary).set(key_of(2999), value_of(1, 900'000)));
  pair.catch_up();
  const Items all = items_of(pair.primary);
  const Items kept = items_of(pair.replica);
  EXPECT_GT(kept.size(), 500U);
  EXPECT_LT(kept.size(), all.size());
  for (const auto& [key, item] : kept) ASSERT_EQ(item, all.at(key));
}

TEST(SmallerReplica, EndsTheLinkIfItMayNotEvict) {
  RigOptions refusing = pool_of(64);
  refusing.when_full = WhenFull::refuse;
  PairRig pair(pool_of(512), refusing);
  store_keys(pair.primary, 0, 3000, 1000);
  pair.connect();
  EXPECT_THROW(pair.catch_up(), wire::StreamError);
  EXPECT_FALSE(pair.is_copied);
}

TEST(TimeRule, AReplicaWhoseClockIsBehindRevivesNothing) {
  PairRig pair;
  StoreUser(pair.primary).set("k", "v", ManualClock::kStart + 10);
  pair.connect();
  pair.catch_up();
  pair.primary_clock.advance(10);
  pair.catch_up();
  EXPECT_FALSE(has(pair.replica, "k"));
  pair.disconnect();
  pair.replica.reopen();
  EXPECT_FALSE(has(pair.replica, "k"));
}

TEST(TimeRule, ClocksThatTickAtDifferentMomentsDoNotPushEachOtherAhead) {
  PairRig pair;
  pair.connect();
  for (int second = 0; second < 5; ++second) {
    pair.primary_clock.advance(1);
    pair.catch_up();
    EXPECT_EQ(pair.replica.store->now(), pair.primary.store->now());
    pair.replica_clock.advance(1);
    EXPECT_EQ(pair.replica.store->now(), pair.primary.store->now());
  }
  EXPECT_EQ(pair.replica.store->stats().clock_lead, 0U);
}

TEST(TimeRule, ATouchThatArrivesAfterTheExpiryStillKeepsItsItem) {
  PairRig pair;
  for (const std::size_t bytes : {std::size_t{10}, kLargeValueBytes})
    StoreUser(pair.primary).set(key_of(bytes), value_of(1, bytes), ManualClock::kStart + 10);
  pair.connect();
  pair.catch_up();
  for (const std::size_t bytes : {std::size_t{10}, kLargeValueBytes})
    StoreUser(pair.primary).touch(key_of(bytes), ManualClock::kStart + 100);
  pair.advance_clocks(10);
  EXPECT_EQ(pair.expect_same_items(), 2U);
}

TEST(TimeRule, AReplicaFlushesOnlyWhenTheStreamSaysSo) {
  PairRig pair;
  pair.connect();
  StoreUser(pair.primary).flush_all(ManualClock::kStart + 10);
  StoreUser(pair.primary).set("before", "v");
  pair.catch_up();
  pair.replica_clock.advance(10);
  EXPECT_TRUE(has(pair.replica, "before"));
  pair.primary_clock.advance(10);
  StoreUser(pair.primary).set("after", "v");
  EXPECT_EQ(pair.expect_same_items(), 1U);
}

TEST(TimeRule, ADelayedFlushIsArmedOnPromotionAndNotByARestart) {
  PairRig pair;
  StoreUser(pair.primary).set("k", "v");
  StoreUser(pair.primary).flush_all(ManualClock::kStart + 10);
  pair.replica.store->store_group_record({.role = Role::replica});
  pair.connect();
  pair.catch_up();
  pair.disconnect();
  pair.replica_clock.advance(10);
  pair.replica.reopen();
  EXPECT_TRUE(has(pair.replica, "k"));
  pair.replica.store->set_flush_armed(true);
  EXPECT_FALSE(has(pair.replica, "k"));
}

TEST(HoldRule, UnderAlwaysAReplicaReportsOnlyWhatItHasSynced) {
  PairRig pair({}, {.method = Method::syncs, .durability = Durability::always});
  const auto exchange = [&] {
    for (int round = 0; round < 3; ++round) {
      pair.step_primary();
      pair.step_replica();
    }
  };
  pair.connect();
  exchange();
  StoreUser(pair.primary).set("k", "v");
  exchange();
  EXPECT_TRUE(has(pair.replica, "k"));
  EXPECT_LT(pair.gate.applied_position(PairRig::kLink), pair.stream.position());
  for (int syncs = 0; syncs < 2; ++syncs) {
    pair.replica.store->catalog().group_commit().run_sync(LogSync::Lengths::durable);
    exchange();
  }
  EXPECT_EQ(pair.gate.applied_position(PairRig::kLink), pair.stream.position());
}

}  // namespace
}  // namespace stillcached::testing
