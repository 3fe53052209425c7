#include "tests/crash/simulator/scheduler/scheduler.h"

#include <atomic>
#include <mutex>
#include <set>
#include <stdexcept>

#include <gtest/gtest.h>

#include "core/base/cpu.h"

namespace stillcached::testing {
namespace {

constexpr int kIncrements = 3000;

/// Two threads raise a counter by a load and a store.
int count_on_two_threads(std::uint64_t seed, bool takes_lock) {
  Scheduler scheduler(seed);
  std::mutex mutex;
  std::atomic<int> counter = 0;
  const auto count = [&] {
    for (int step = 0; step < kIncrements; ++step) {
      std::unique_lock lock(mutex, std::defer_lock);
      if (takes_lock) lock.lock();
      counter = counter + 1;
    }
  };
  scheduler.spawn("counter", count);
  scheduler.spawn("counter", count);
  scheduler.run(100'000'000);
  return counter;
}

TEST(Scheduling, SwitchesBetweenAtomicAccessesAsTheSeedSays) {
  std::set<int> counts;
  for (std::uint64_t seed = 0; seed < 20; ++seed) {
    const int count = count_on_two_threads(seed, false);
    EXPECT_EQ(count_on_two_threads(seed, false), count);
    counts.insert(count);
  }
  EXPECT_GT(counts.size(), 5U);
}

TEST(Scheduling, KeepsAMutexExclusive) {
  for (std::uint64_t seed = 0; seed < 20; ++seed) {
    EXPECT_EQ(count_on_two_threads(seed, true), 2 * kIncrements);
  }
}

TEST(Scheduling, RunsTheThreadThatASpinWaitsForAndMovesTheSteadyClock) {
  Scheduler scheduler(1);
  const auto began = std::chrono::steady_clock::now();
  std::atomic<bool> is_set = false;
  scheduler.spawn("waiter", [&] {
    for (Backoff backoff; !is_set;) backoff.pause();
  });
  scheduler.spawn("setter", [&] {
    scheduler.sleep(20'000'000);
    is_set = true;
  });
  scheduler.run(100'000'000);
  EXPECT_GE(std::chrono::steady_clock::now() - began, std::chrono::seconds(10));
}

TEST(Scheduling, ReportsAThreadThatWaitsForEver) {
  Scheduler scheduler(1);
  std::mutex mutex;
  const std::scoped_lock held(mutex);
  scheduler.spawn("waiter", [&] { const std::scoped_lock lock(mutex); });
  EXPECT_THROW(scheduler.run(100'000), std::logic_error);
}

TEST(Scheduling, PassesOnWhatAThreadThrows) {
  Scheduler scheduler(1);
  scheduler.spawn("thrower", [] { throw std::range_error("thrown"); });
  EXPECT_THROW(scheduler.run(100'000), std::range_error);
}

}  // namespace
}  // namespace stillcached::testing
