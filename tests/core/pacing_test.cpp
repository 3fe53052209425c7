/// Background work that gives way to requests, and writers that are served in turn.
#include "core/paging/index_folios.h"
#include "tests/core/store_suite.h"

namespace stillcached::testing {
namespace {

using namespace std::chrono_literals;

TEST(Pacer, RestsInProportionToTheOtherThreadsWorkUpToALimit) {
  Pacer pacer;
  const Pacer::Time start = Pacer::Time() + 1h;
  EXPECT_EQ(pacer.rest_left(start), 0ms);
  pacer.note_work(start, start + 10ms, 0ms);
  EXPECT_EQ(pacer.rest_left(start + 10ms), 0ms);
  pacer.note_work(start + 10ms, start + 20ms, 1ms);
  EXPECT_EQ(pacer.rest_left(start + 21ms), 3ms);
  pacer.note_work(start + 30ms, start + 40ms, 500ms);
  EXPECT_EQ(pacer.rest_left(start + 40ms), 70ms);
  EXPECT_EQ(pacer.rest_left(start + 111ms), 0ms);
}

class Pacing : public ::testing::Test {
 protected:
  void fill(std::size_t keys) {
    StoreUser user(rig);
    for (std::size_t key = 0; key < keys; ++key) user.set(key_of(key), value_of(key, 500));
    rig.settle();
  }
  Cleaner& cleaner() { return rig.store->cleaner(); }

  ManualClock clock;
  StoreRig rig{{.method = Method::syncs, .geometry = {kTinyPool.extent_bytes, 1024}}, clock};
};

TEST_F(Pacing, TheUsageScanAndTheSweepStandStillDuringAPause) {
  fill(20'000);
  rig.reopen();
  StoreUser(rig).flush_prefix("key:");
  EXPECT_FALSE(cleaner().step(LogReading::pauses));
  EXPECT_TRUE(cleaner().is_reading_log());
  EXPECT_EQ(rig.store->stats().live.items + rig.store->stats().items_reclaimed, 0U);
  EXPECT_EQ(rig.settle().items_reclaimed, 20'000U);
  EXPECT_FALSE(cleaner().is_reading_log());
}

TEST_F(Pacing, NoWriterWaitsForTheEndOfAPause) {
  fill(40'000);
  rig.reopen();
  StoreUser user(rig);
  user.flush_prefix("key:39");
  for (std::size_t key = 0; key < 5000; ++key) {
    PendingRequest pending;
    const std::string value = value_of(key, 500);
    const auto set = [&](LockedKey& locked) { return locked.put({.before = value}); };
    for (int steps = 0; user.try_write("new:" + key_of(key), pending, set) != RequestStatus::done;
         ++steps) {
      ASSERT_LT(steps, 40);
      cleaner().step(LogReading::pauses);
      EpochParticipant participant(rig.store->catalog().epochs());
      const EpochGuard epoch(participant);
      step_resize(rig.store->catalog());
    }
  }
}

TEST_F(Pacing, HeadsGetSegmentsInTheOrderInWhichTheyAsked) {
  Catalog& catalog = rig.store->catalog();
  Log& log = catalog.log();
  std::vector<ExtentId> withheld;
  while (const std::optional<ExtentId> extent = catalog.free_extents().take(Claim::items))
    withheld.push_back(*extent);
  const auto has_room = [&](std::size_t writer) {
    return static_cast<bool>(log.reserve_fairly(log.writer_head(writer), 100));
  };
  EXPECT_FALSE(has_room(2) || has_room(0) || has_room(1));
  catalog.free_extents().give_back(withheld[0]);
  EXPECT_FALSE(has_room(1) || has_room(0));
  EXPECT_TRUE(has_room(2));
  catalog.free_extents().give_back(withheld[1]);
  catalog.free_extents().give_back(withheld[2]);
  // Head 0 does not ask again, and yet holds nobody up.
  EXPECT_TRUE(has_room(1));
}

TEST_F(Pacing, TheIndexLosesItsHugeFoliosOnlyToWritesOfAnIdleServer) {
  std::set<ExtentId> split;
  rig.page_cache.on_split = [&](const std::byte* address) {
    split.insert(rig.pool->extent_of(address - rig.pool->at(0)));
  };
  IndexFolios folios(rig.store->catalog());
  std::chrono::nanoseconds others{0};
  const auto split_after_period = [&](std::chrono::nanoseconds busy, bool has_written) {
    if (has_written) StoreUser(rig).set("key", "value");
    rig.store->catalog().segments().syncs().run();
    split.clear();
    others += busy;
    while (folios.step(others) != IndexFolios::kPeriod) {
    }
    return std::vector(split.begin(), split.end());
  };
  EXPECT_TRUE(split_after_period(0s, true).empty()) << "no period has ended yet";
  EXPECT_TRUE(split_after_period(30s, true).empty());
  EXPECT_TRUE(split_after_period(1s, false).empty());
  EXPECT_EQ(split_after_period(1s, true), rig.pool->extents_in(ExtentUse::index));
  EXPECT_TRUE(split_after_period(1s, true).empty());
}

}  // namespace
}  // namespace stillcached::testing
