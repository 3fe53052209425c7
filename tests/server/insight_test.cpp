#include "server/insight/insight.h"

#include <numeric>
#include <string>

#include <gtest/gtest.h>

#include "server/insight/sampler.h"
#include "server/monitoring/health.h"
#include "tests/server/pipeline_rig.h"
#include "tests/support/seed.h"

namespace stillcached::insight {
namespace {

constexpr UnixTime kNow = testing::ManualClock::kStart;
constexpr PoolShape kSmallPool = {.limit_bytes = std::size_t{16} << 20};

std::uint64_t hash_of(std::uint64_t number) { return hash_bytes(&number, sizeof(number)); }

TEST(Sampler, PicksABoundedNumberWhoseWeightsAddUp) {
  Sampler sampler(1000, testing::test_seed());
  for (UnixTime second = 0; second < 3; ++second) {
    sampler.begin_second(kNow + second);
    std::size_t picks = 0;
    std::array<double, 2> events = {};
    for (std::size_t number = 0; number < 1'000'000; ++number) {
      const bool is_large = number % 100 == 0;
      const std::uint64_t size = is_large ? 50'000 : 500;
      if (!sampler.picks(size)) continue;
      ++picks;
      events[is_large ? 1 : 0] += sampler.take(size);
    }
    EXPECT_LT(picks, second == 0 ? 7000U : 1300U);
    EXPECT_NEAR(events[0], 990'000, 250'000);
    EXPECT_NEAR(events[1], 10'000, 2500);
  }
  sampler.begin_second(kNow + 4);
  ASSERT_TRUE(sampler.picks(500));
  EXPECT_EQ(sampler.take(500), 1);
}

TEST(KeySummary, KeepsAFrequentKeyAndTheSumOfAPrefix) {
  KeySummary<1> summary;
  for (std::uint64_t number = 1; number <= 100'000; ++number) {
    summary.add(number % 4 == 0 ? "quarter" : "rest", hash_of(number), {1}, 1);
    if (number % 50 == 1) summary.add("hot", hash_of(0), {1}, 1);
    ASSERT_LE(summary.by_hash().size(), KeySummary<1>::kMostKeys);
  }
  double quarter = 0;
  for (const auto& [hash, entry] : summary.by_hash())
    quarter += entry.key == "quarter" ? entry.represented[0] : 0;
  EXPECT_NEAR(quarter, 25'000, 6000);
  EXPECT_EQ(summary.by_hash().at(hash_of(0)).own[0], 2000);
  EXPECT_FALSE(summary.is_exact());
}

TEST(SlidingWindow, DropsWhatIsOldOrFromBeforeAStepBack) {
  SlidingWindow<int, 3, 10> window(kNow);
  const auto sum_at = [&](UnixTime now) {
    int sum = 0;
    window.for_each(now, [&](int slice) { sum += slice; });
    return sum;
  };
  window.at(kNow) += 1;
  window.at(kNow + 10) += 2;
  EXPECT_EQ(sum_at(kNow + 29), 3);
  EXPECT_EQ(sum_at(kNow + 30), 2);
  window.at(kNow + 30) += 4;
  EXPECT_EQ(sum_at(kNow + 30), 6);
  EXPECT_EQ(window.seconds(kNow + 34), 25U);
  EXPECT_EQ(sum_at(kNow - 100), 0);
  EXPECT_EQ(window.seconds(kNow - 100), 21U);
}

TEST(RemovalHistory, ForgetsNoKeyOfItsSampleWhileThatCanShrink) {
  constexpr std::uint64_t kKeys = 300'000;
  RemovalHistory history;
  history.note_item_count(kKeys);
  for (std::uint64_t number = 0; number < kKeys; ++number)
    history.note(hash_of(number), static_cast<Removal>(number % 4));
  EXPECT_GE(history.sample().weight(), 8);
  EXPECT_LE(history.sample().weight(), 32);
  for (std::uint64_t number = 0; number < 2 * kKeys; ++number) {
    const bool is_known = number < kKeys && history.sample().contains(hash_of(number));
    ASSERT_EQ(history.find(hash_of(number)),
              is_known ? std::optional(static_cast<Removal>(number % 4)) : std::nullopt);
  }
}

TEST(RemovalHistory, OfASmallStoreKeepsTheLatestOfAllKeys) {
  RemovalHistory history;
  history.note_item_count(1000);
  for (std::uint64_t number = 0; number < 300'000; ++number) {
    history.note(hash_of(number), Removal::evicted);
    ASSERT_EQ(history.find(hash_of(number)), Removal::evicted);
  }
  EXPECT_EQ(history.sample(), SpatialSample());
}

TEST(MiniatureCaches, ALargerOneKeepsTheExpiryThatTheStoreHasRenewedAfterAnEviction) {
  MiniatureCaches caches(kSmallPool);
  caches.set(0, 100, 60, kNow);
  for (std::uint64_t key = 1; key <= 2000; ++key) caches.set(key, 10'000, 0, kNow);
  constexpr MiniatureCaches::CacheSet kUpToTheStoresSize = 0b0'0001'1111;
  EXPECT_EQ(caches.note_miss(0, false, kNow + 30), kUpToTheStoresSize);
  caches.set(0, 100, 60, kNow + 30);
  EXPECT_EQ(caches.note_hit(0, 100, kNow + 59), 0);
  EXPECT_EQ(caches.note_hit(0, 100, kNow + 60), 0b1'1110'0000);
}

TEST(MiniatureCaches, ExpiredItemsMakeRoomBeforeAnyIsEvicted) {
  MiniatureCaches caches(kSmallPool);
  caches.set(0, 100, 0, kNow);
  for (std::uint64_t key = 1; key <= 10'000; ++key)
    caches.set(key, 10'000, 1, kNow + static_cast<UnixTime>(key / 100));
  EXPECT_EQ(caches.note_hit(0, 100, kNow + 100), 0);
}

TEST(MiniatureCaches, AHotItemThatIsLargerThanAMiniatureHits) {
  MiniatureCaches caches(kSmallPool);
  caches.set_sample(SpatialSample(6));
  caches.set(0, 1'000'000, 0, kNow);
  EXPECT_EQ(caches.note_miss(0, false, kNow), 0);
}

TEST(Sizing, ShrinksItsSampleUnderABurstAndEnlargesItAgain) {
  Sizing sizing([] { return Sizing::Gets(); }, 1, kNow);
  sizing.start(kSmallPool, kNow);
  std::int64_t simulated = 0;
  for (std::int64_t number = 0; number < 8 * Sizing::kBurstRequests; ++number) {
    const std::uint64_t hash = hash_of(number % 1000);
    if (!sizing.sample().contains(hash)) continue;
    sizing.note_delete(hash, kNow);
    ++simulated;
  }
  EXPECT_LT(simulated, Sizing::kBurstRequests * 2);
  EXPECT_GE(sizing.sample().weight(), 8);
  for (UnixTime second = 0; second < 2 * 3600; ++second) sizing.begin_second(kNow + second);
  EXPECT_EQ(sizing.sample(), SpatialSample());
}

TEST(SlowLog, AFloodOfOneCauseLeavesTheOthers) {
  using std::chrono::milliseconds;
  SlowLog log(milliseconds(10));
  SlowRequest held = {.duration = milliseconds(50), .client = "held", .user = "", .timing = {}};
  held.timing.delays[static_cast<std::size_t>(Delay::sync)] = milliseconds(30);
  log.add(held);
  for (int count = 0; count < 1000; ++count)
    log.add({.duration = milliseconds(20), .client = "other", .user = "", .timing = {}});
  std::vector<std::string> causes;
  for (const auto& [name, value] : log.report([](const SlowRequest&) { return true; }, true)) {
    if (name.ends_with(":cause")) causes.push_back(value);
  }
  ASSERT_EQ(causes.size(), 1 + SlowLog::kMostPerCause);
  EXPECT_EQ(causes.front(), "sync");
  EXPECT_EQ(log.totals()[static_cast<std::size_t>(Delay::worker)], 1000U);
}

TEST(Liveness, FailsOnlyOnceAServingWorkerHasBeenStuckForLong) {
  testing::ManualClock clock;
  testing::StoreRig rig({}, clock);
  testing::ServicesRig server(rig);
  Health health(server.monitor);
  auto& heartbeat = server.monitor.workers.front().last_heartbeat;
  heartbeat = Health::Time::clock::now() - 2 * Health::kDeadAfter;
  EXPECT_TRUE(health.is_alive());
  {
    const Health::Serving serving = health.begin_serving(server.statistics, *rig.store);
    EXPECT_FALSE(health.is_alive());
    IndexHealth& index = rig.store->catalog().index_health();
    index.begin_rebuild();
    index.note_all_have_left();
    EXPECT_EQ(health.trouble(), "rebuilding the index");
    EXPECT_TRUE(health.is_alive());
    index.end_rebuild();
  }
  EXPECT_TRUE(health.is_alive());
}

}  // namespace
}  // namespace stillcached::insight
