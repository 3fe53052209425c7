/// Many threads in a few nearly full segments, where displacements, drains and splits collide.
#include <atomic>
#include <cstdint>
#include <functional>
#include <random>
#include <string>
#include <thread>
#include <vector>

#include <gtest/gtest.h>

#include "tests/core/index/dash/dash_rig.h"
#include "tests/support/seed.h"

namespace stillcached::testing {
namespace {

constexpr std::uint64_t kWriters = 3;
constexpr std::uint64_t kSettledKeys = 190;
constexpr std::uint64_t kKeysPerWriter = 60;
constexpr std::uint64_t kWritesPerWriter = 1000;

/// Keeps a window of the writer's own keys in the index, and slides it along.
void churn(DashRig& rig, std::uint64_t writer) {
  DashUser user(rig);
  const auto key = [writer](std::uint64_t i) { return kSettledKeys + i * kWriters + writer; };
  for (std::uint64_t i = 0; i < kWritesPerWriter; ++i) {
    ASSERT_TRUE(user.insert(key(i)));
    user.replace(key(i), 0, 1);
    if (i < kKeysPerWriter) continue;
    const std::uint64_t oldest = key(i - kKeysPerWriter);
    ASSERT_EQ(user.find(oldest), FakeRecords::reference(oldest, 1));
    user.erase(oldest, 1);
    ASSERT_EQ(user.find(oldest), kNoReference);
  }
}

void watch_settled_keys(DashRig& rig, const std::atomic<bool>& done) {
  DashUser user(rig);
  while (!done) {
    std::vector<bool> scanned(kSettledKeys);
    user.scan([&](Reference reference) {
      const std::uint64_t key = FakeRecords::key_of(reference);
      if (key < kSettledKeys) scanned[key] = true;
    });
    for (std::uint64_t key = 0; key < kSettledKeys; ++key) {
      ASSERT_TRUE(scanned[key]);
      ASSERT_EQ(user.find(key), FakeRecords::reference(key));
    }
    std::this_thread::yield();
  }
}

void run_round(DashRig& rig) {
  DashUser user(rig);
  for (std::uint64_t key = 0; key < kSettledKeys; ++key) ASSERT_TRUE(user.insert(key));
  {
    std::atomic<bool> done{false};
    const RehashThreads rehash_threads = rig.start_rehash_threads(2);
    const std::jthread reader([&] { watch_settled_keys(rig, done); });
    std::vector<std::jthread> writers(kWriters);
    for (std::uint64_t i = 0; i < kWriters; ++i) writers[i] = std::jthread(churn, std::ref(rig), i);
    writers.clear();
    done = true;
  }
  const IndexAudit audit = user.self_check();
  EXPECT_EQ(audit.faults, std::vector<std::string>());
  EXPECT_EQ(audit.distinct_references, kSettledKeys + kWriters * kKeysPerWriter);
}

TEST(DashChurn, NoKeyIsMissedWhileOthersMoveIt) {
  std::mt19937_64 random(test_seed());
  std::uint64_t displacements = 0;
  std::uint64_t splits = 0;
  for (int round = 0; (round < 8 || splits == 0) && round < 200 && !HasFailure(); ++round) {
    DashRig rig(kTinyPool);
    rig.records.hash_of = [salt = random()](std::uint64_t key) {
      return FakeRecords::scatter(key ^ salt);
    };
    // Lets other threads in between the halves of a move, even on one core.
    rig.persistence.observer = [](const ObservedPersistence::Call& call) {
      if (call.kind == FlushKind::moved_slot) std::this_thread::yield();
    };
    run_round(rig);
    displacements += detail(rig, "displacements");
    splits += rig.engine->stats().resizes;
  }
  EXPECT_GT(displacements, 0U);
  EXPECT_GT(splits, 0U);
}

}  // namespace
}  // namespace stillcached::testing
