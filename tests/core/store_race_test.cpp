#include <atomic>
#include <future>
#include <random>
#include <thread>

#include "tests/core/model.h"
#include "tests/support/seed.h"

namespace stillcached::testing {
namespace {

using namespace std::chrono_literals;
using Call = ObservedPersistence::Call;
constexpr auto kBackground = StoreUser::Chores::background;

using Races = StoreTest;
INSTANTIATE_TEST_SUITE_P(Store, Races, StoreTest::all(), StoreTest::name);

/// A value names its version, and one version in sixteen is large.
std::string versioned(std::uint64_t version) {
  return value_of(version, version % 16 == 5 ? 3000 : 40);
}

/// Keys that are always there, each with one writer, who publishes the version that it has stored.
class VersionedKeys {
 public:
  static constexpr std::size_t kCount = 200;

  void advance(StoreUser& user, std::size_t key) {
    ASSERT_TRUE(user.set(key_of(key), versioned(acknowledged_[key] + 1)));
    ++acknowledged_[key];
  }

  void check(StoreUser& user, std::size_t key) const {
    const std::uint64_t at_least = acknowledged_[key];
    const std::optional<Stored> found = user.get(key_of(key));
    ASSERT_TRUE(found) << key_of(key) << " was missed";
    const std::uint64_t version = std::stoull(found->value);
    ASSERT_GE(version, at_least);
    ASSERT_TRUE(found->value == versioned(version));
  }

 private:
  std::array<std::atomic<std::uint64_t>, kCount> acknowledged_{};
};

TEST_P(Races, ReadersMissNothingAndNoUpdateIsLostWhileTheIndexGrowsAndTheCleanerMoves) {
  constexpr std::size_t kWriters = 3;
  constexpr std::size_t kRounds = 8000;
  StoreRig rig(options(WhenFull::refuse, 160), clock);
  VersionedKeys keys;
  {
    StoreUser user(rig);
    for (std::size_t key = 0; key < VersionedKeys::kCount; ++key) keys.advance(user, key);
    user.set("counter", "0");
  }
  // So that the usage scan races too.
  rig.reopen();
  const std::uint64_t seed = test_seed();
  std::atomic<std::size_t> writers_left = kWriters;

  const auto write = [&](std::size_t writer) {
    StoreUser user(rig, kBackground);
    std::mt19937_64 random(seed + writer);
    for (std::size_t round = 0; round < kRounds && !HasFailure(); ++round) {
      keys.advance(user, random() % (VersionedKeys::kCount / kWriters) * kWriters + writer);
      const std::size_t new_key = VersionedKeys::kCount + round * kWriters + writer;
      EXPECT_TRUE(user.set(key_of(new_key), "new"));
      EXPECT_TRUE(round % 4 != 0 || user.erase(key_of(new_key)));
      EXPECT_TRUE(user.write("counter", [](LockedKey& key) {
        return key.put(
            {.before = std::to_string(std::stoull(std::string(key.read()->value[0])) + 1)});
      }));
    }
    --writers_left;
  };
  const auto read = [&](std::size_t reader) {
    StoreUser user(rig, kBackground);
    for (std::mt19937_64 random(seed + reader); writers_left > 0 && !HasFailure();) {
      keys.check(user, random() % VersionedKeys::kCount);
      if (random() % 64 == 0) std::this_thread::yield();
    }
  };
  {
    const Housekeeping housekeeping(*rig.store, 2);
    std::vector<std::jthread> threads;
    threads.reserve(kWriters + 2);
    for (std::size_t writer = 0; writer < kWriters; ++writer) threads.emplace_back(write, writer);
    for (const std::size_t reader : {10, 11}) threads.emplace_back(read, reader);
  }

  expect_sound(rig);
  const StoreStats stats = rig.store->stats();
  EXPECT_EQ(StoreUser(rig).get("counter")->value, std::to_string(kWriters * kRounds));
  EXPECT_EQ(stats.live.items, VersionedKeys::kCount + 1 + kWriters * kRounds * 3 / 4);
  EXPECT_GE(stats.index.resizes, 2U);
  EXPECT_GT(stats.segments_cleaned, 100U);
  EXPECT_GT(stats.bytes_copied, 0U);
  EXPECT_EQ(stats.damage_found, 0U);
}

TEST_P(Races, AScanMeetsEveryLastingKeyAndNoFlushedOneWhileAllElseChanges) {
  constexpr std::size_t kLasting = 500;
  StoreRig rig(options(WhenFull::refuse, 160), clock);
  {
    const Housekeeping housekeeping(*rig.store, 1);
    StoreUser user(rig, kBackground);
    for (std::size_t key = 0; key < kLasting; ++key) user.set(key_of(key), "lasting");
    std::atomic<bool> is_writing = true;
    const std::jthread writer([&] {
      StoreUser other(rig, kBackground);
      for (std::size_t round = 0; round < 20'000; ++round) {
        EXPECT_TRUE(other.set("new" + key_of(round), ""));
        EXPECT_TRUE(other.set(key_of(round % kLasting), versioned(round)));
      }
      is_writing = false;
    });
    const Counter& sweeps = rig.store->cleaner().counters().prefix_sweeps;
    for (std::size_t scan = 0; (is_writing || sweeps.value() < 2) && !HasFailure(); ++scan) {
      // A sweep is followed by a rest.
      clock.advance(1);
      user.set("doomed", versioned(scan));
      user.flush_prefix("doom");
      const std::set<std::string> keys = user.list_keys([] { std::this_thread::yield(); });
      EXPECT_EQ(std::distance(keys.lower_bound("key:"), keys.lower_bound("new")), kLasting);
      EXPECT_FALSE(keys.contains("doomed") || user.get("doomed"));
    }
  }
  expect_sound(rig);
  EXPECT_GE(rig.store->stats().index.resizes, 2U);
  EXPECT_GT(rig.store->cleaner().counters().prefix_sweeps.value(), 1U);
}

TEST_P(Races, EvictionAndFlushesNeverShowAWrongValue) {
  StoreRig rig(options(), clock);
  const std::uint64_t seed = test_seed();
  {
    const Housekeeping housekeeping(*rig.store, 1);
    std::vector<std::jthread> threads(4);
    for (std::size_t thread = 0; thread < threads.size(); ++thread) {
      threads[thread] = std::jthread([&, thread] {
        StoreUser user(rig, kBackground);
        std::mt19937_64 random(seed + thread);
        for (std::size_t round = 1; round < 10'000 && !HasFailure(); ++round) {
          const std::size_t key = random() % 20'000;
          EXPECT_TRUE(user.set(key_of(key), versioned(key)));
          const std::optional<Stored> found = user.get(key_of(key / 2));
          EXPECT_TRUE(!found || found->value == versioned(key / 2));
          if (thread == 0 && round % 4000 == 0) user.flush_all(clock.now());
        }
      });
    }
  }
  expect_sound(rig);
  EXPECT_GT(rig.store->stats().items_evicted, 0U);
  EXPECT_EQ(rig.store->stats().damage_found, 0U);
}

TEST(Dax, AReaderDoesNotRevealAWriteThatIsNotFencedYet) {
  ManualClock clock;
  StoreRig rig({.method = Method::cache_lines}, clock);
  StoreUser(rig).set("key", "old");
  std::promise<void> slot_is_stored;
  std::promise<void> may_fence;
  rig.persistence.observer = [&](const Call& call) {
    if (call.type != Call::Type::flush || call.kind != FlushKind::slot) return;
    slot_is_stored.set_value();
    may_fence.get_future().wait();
  };
  const std::jthread writer([&] { StoreUser(rig).set("key", "new"); });
  slot_is_stored.get_future().wait();

  auto reader = std::async(std::launch::async, [&] { return StoreUser(rig).get("key")->value; });
  EXPECT_EQ(reader.wait_for(100ms), std::future_status::timeout);
  may_fence.set_value();
  EXPECT_EQ(reader.get(), "new");
}

TEST(Disk, WhileASyncHangsReadsGoOnAndWritesWaitOnlyOnceNoExtentIsLeft) {
  ManualClock clock;
  StoreRig rig({.method = Method::syncs}, clock);
  std::promise<void> disk_answers;
  const std::shared_future<void> answer = disk_answers.get_future();
  const std::thread::id worker = std::this_thread::get_id();
  rig.persistence.observer = [&](const Call&) {
    ASSERT_NE(std::this_thread::get_id(), worker) << "a request synced";
    answer.wait();
  };
  const Housekeeping housekeeping(*rig.store, 1);
  StoreUser user(rig, kBackground);
  user.set("stays", "value");

  PendingRequest pending;
  const std::string value = value_of(0, 500);
  const auto set = [&](LockedKey& key) { return key.put({.before = value}); };
  while (user.try_write("churns", pending, set) == RequestStatus::done) {
  }
  EXPECT_FALSE(rig.store->catalog().free_extents().can_serve(Claim::items));
  EXPECT_TRUE(user.get("stays"));

  disk_answers.set_value();
  EXPECT_TRUE(user.set("churns", "again"));
}

TEST_P(Races, ThreadsThatShareARebuildAgreeWithOneAlone) {
  StoreRig rig(options(WhenFull::refuse, 256), clock);
  Model model(test_seed(), clock,
              {.key_count = 12'000, .large_value_one_in = 100, .small_value_bytes = 40});
  RigOptions shared = rig.options;
  shared.rebuild_threads = 4;
  for (int round = 0; round < 2; ++round) {
    model.run(rig, 25'000);
    StoreRig rebuilt(shared, clock, rig.image(), true);
    ASSERT_EQ(rebuilt.store->start_kind(), StartKind::rebuilt);
    model.expect_matches(rebuilt);
    expect_sound(rebuilt);
  }
}

}  // namespace
}  // namespace stillcached::testing
