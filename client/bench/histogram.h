#pragma once

#include <array>
#include <chrono>
#include <cstddef>
#include <cstdint>

namespace stillcached::client {

/// Counts durations of any length in fixed memory. Each power of two is cut into 128 buckets.
class LatencyHistogram {
 public:
  void record(std::chrono::nanoseconds latency);

  std::uint64_t count() const { return count_; }
  std::chrono::nanoseconds max() const { return max_; }

  /// The least latency that `share` of all do not exceed; never too low, and at most 1% too high.
  /// Zero if none was recorded.
  std::chrono::nanoseconds quantile(double share) const;

 private:
  static constexpr int kFractionBits = 7;

  std::array<std::uint64_t, (64 - kFractionBits) << kFractionBits> buckets_{};
  std::uint64_t count_ = 0;
  std::chrono::nanoseconds max_{0};
};

}  // namespace stillcached::client
