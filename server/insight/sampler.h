#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <utility>

#include "core/base/clock.h"
#include "core/base/hash.h"

namespace stillcached::insight {

/// Picks about a given number of events each second, at random. While there are fewer, it picks
/// them all. Each worker has its own instances. Not thread-safe.
///
/// An event has a size, and a larger one is likelier to be picked. The sizes are laid end to end,
/// and the gaps between picks are exponential, so no pattern in the events can bias the choice. An
/// event that is not picked costs one subtraction.
class Sampler {
 public:
  Sampler(std::size_t picks_per_second, std::uint64_t seed)
      : picks_per_second_(static_cast<double>(picks_per_second)), seed_(seed) {}

  /// If this returns true, call `take` next. `size` is not zero.
  [[nodiscard]] bool picks(std::uint64_t size) {
    return (gap_left_ -= static_cast<std::int64_t>(size)) < 0;
  }

  bool would_pick(std::uint64_t size) const { return std::cmp_less(gap_left_, size); }
  /// Passes over the event, unless `picks` would pick it.
  [[nodiscard]] bool skips(std::uint64_t size) { return !would_pick(size) && !picks(size); }

  /// Returns the weight of the picked event: how many like it it stands for.
  double take(std::uint64_t size) {
    const auto length = static_cast<double>(size);
    const double weight = mean_gap_ == 0 ? 1 : -1 / std::expm1(-length / mean_gap_);
    events_ += weight;
    total_size_ += weight * length;
    // The events have become more frequent since the last second.
    if (++picks_ >= 2 * picks_per_second_) {
      mean_gap_ = 4 * total_size_ / picks_per_second_;
      picks_ = picks_per_second_;
    }
    draw_gap();
    return weight;
  }

  /// Adapts to the last second's events. Call it whenever the second has changed.
  void begin_second(UnixTime now) {
    const bool is_busy = now == second_ + 1 && events_ > picks_per_second_;
    mean_gap_ = is_busy ? total_size_ / picks_per_second_ : 0;
    second_ = now;
    events_ = total_size_ = picks_ = 0;
    draw_gap();
  }

 private:
  void draw_gap() {
    constexpr double kLongestGap = 0x1p60;
    ++draws_;
    const double uniform =
        static_cast<double>(hash_bytes(&draws_, sizeof(draws_), seed_) >> 11) * 0x1p-53;
    gap_left_ = static_cast<std::int64_t>(std::min(-mean_gap_ * std::log1p(-uniform), kLongestGap));
  }

  std::int64_t gap_left_ = 0;
  double mean_gap_ = 0;  ///< zero: every event is picked
  const double picks_per_second_;
  const std::uint64_t seed_;
  std::uint64_t draws_ = 0;

  // Of the current second. The first two are estimates.
  double events_ = 0;
  double total_size_ = 0;
  double picks_ = 0;
  UnixTime second_ = 0;
};

}  // namespace stillcached::insight
