#pragma once

#include <algorithm>
#include <array>
#include <chrono>
#include <cstdint>

#include "core/base/counter.h"

namespace stillcached {

/// A histogram of how long one worker's commands took. Only that worker writes; any thread may
/// read.
struct LatencyBuckets {
  /// The inclusive upper bounds of the buckets. One more bucket, the last, has no upper bound.
  static constexpr std::array<std::int64_t, 16> kBoundsInMicroseconds = {
      10,    25,     50,     100,    250,     500,     1'000,   2'500,
      5'000, 10'000, 25'000, 50'000, 100'000, 250'000, 500'000, 1'000'000};

  void record(std::chrono::nanoseconds latency, std::uint64_t commands) {
    const auto microseconds = std::chrono::ceil<std::chrono::microseconds>(latency).count();
    const auto* bound = std::ranges::lower_bound(kBoundsInMicroseconds, microseconds);
    counts[bound - kBoundsInMicroseconds.begin()].add(commands);
    // Rounded to microseconds, since a busy worker's sum in nanoseconds would overflow within
    // months.
    total_microseconds.add((latency.count() * commands + 500) / 1000);
  }

  std::array<Counter, kBoundsInMicroseconds.size() + 1> counts;
  Counter total_microseconds;
};

}  // namespace stillcached
