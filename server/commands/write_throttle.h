#pragma once

#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstddef>
#include <utility>

namespace stillcached {

/// Slows a worker's sets down while they outrun the disk. Not thread-safe.
///
/// Without it they would use up the free extents, and then stand still for as long as the cleaner
/// takes to free one for each worker. The throttle spreads that wait over all sets. Its delay grows
/// exponentially with Store::write_pressure, so it finds the speed of any disk by itself, and
/// leaves some extents free for when a sync is slow.
class WriteThrottle {
 public:
  using Time = std::chrono::steady_clock::time_point;

  /// Counts a set. Once this returns true, call `charge`.
  [[nodiscard]] bool note_stored(std::size_t bytes) {
    return (uncharged_bytes_ += bytes) >= kSliceBytes;
  }

  void charge(double pressure, Time now) {
    const double slices = static_cast<double>(std::exchange(uncharged_bytes_, 0)) / kSliceBytes;
    if (pressure <= 0) return;
    const auto delay = std::chrono::ceil<Time::duration>(kLeastSliceTime *
                                                         std::exp2(kDoublings * pressure) * slices);
    resume_at_ = std::min(std::max(resume_at_, now - kBurstTime) + delay, now + kLongestDelay);
    may_hold_ = true;
  }

  /// While this is false, `holds` is too, so that most sets need not read the clock.
  bool may_hold() const { return may_hold_; }
  /// Whether the next set must wait.
  [[nodiscard]] bool holds(Time now) { return may_hold_ = now < resume_at_; }

 private:
  static constexpr std::size_t kSliceBytes = std::size_t{64} << 10;
  /// These two let a worker store 2.6 GB a second at the least pressure, and 10 MB at the greatest.
  static constexpr std::chrono::microseconds kLeastSliceTime{25};
  static constexpr double kDoublings = 8;
  /// A worker that is woken late may catch up by this much.
  static constexpr std::chrono::milliseconds kBurstTime{1};
  /// Bounds what one large value costs the worker's other clients.
  static constexpr std::chrono::milliseconds kLongestDelay{10};

  std::size_t uncharged_bytes_ = 0;
  Time resume_at_;
  bool may_hold_ = false;
};

}  // namespace stillcached
