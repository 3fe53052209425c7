#pragma once

#include <array>
#include <chrono>
#include <cstddef>
#include <cstdint>

namespace stillcached::client {

/// Records the latencies of a run, so that their percentiles can be reported. It takes fixed memory
/// for durations of any length, by dividing each power of two into 128 buckets.
class LatencyHistogram {
 public:
  void record(std::chrono::nanoseconds latency);

  std::uint64_t count() const { return count_; }
  std::chrono::nanoseconds max() const { return max_; }

  /// Returns the smallest latency that `share` of the samples do not exceed, or zero if there are
  /// none. The result is never too low, and at most 1% too high.
  std::chrono::nanoseconds quantile(double share) const;

 private:
  static constexpr int kFractionBits = 7;

  std::array<std::uint64_t, (64 - kFractionBits) << kFractionBits> buckets_{};
  std::uint64_t count_ = 0;
  std::chrono::nanoseconds max_{0};
};

}  // namespace stillcached::client
