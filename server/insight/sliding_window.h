#pragma once

#include <algorithm>
#include <array>
#include <cstddef>

#include "core/base/clock.h"

namespace stillcached::insight {

/// Keeps what has happened lately, in `SliceCount` slices of `SliceSeconds` each. The oldest slice
/// is dropped as a whole, so the time covered varies by the length of one. Not thread-safe.
template <typename Slice, std::size_t SliceCount, UnixTime SliceSeconds>
class SlidingWindow {
 public:
  explicit SlidingWindow(UnixTime now) : started_(now) {}

  Slice& at(UnixTime now) {
    const UnixTime number = now / SliceSeconds;
    Numbered& place = slices_[number % SliceCount];
    if (place.number != number) place = {number, {}};
    return place.slice;
  }

  /// Skips slices from the future too, which there are after the clock has stepped back.
  template <typename Visit>
  void for_each(UnixTime now, Visit visit) const {
    // Another thread may have read the clock a moment later than this one.
    const UnixTime newest = (now + 1) / SliceSeconds;
    for (const auto& [number, slice] : slices_) {
      if (number <= newest && number + SliceCount > now / SliceSeconds) visit(slice);
    }
  }

  /// The time that the slices cover, rounded up.
  UnixTime seconds(UnixTime now) const {
    constexpr UnixTime kWholeSlices = (SliceCount - 1) * SliceSeconds;
    return std::min(seconds_since(started_, now), kWholeSlices + now % SliceSeconds) + 1;
  }

  void clear(UnixTime now) {
    slices_.fill({});
    started_ = now;
  }

 private:
  struct Numbered {
    UnixTime number = 0;
    Slice slice = {};
  };

  std::array<Numbered, SliceCount> slices_ = {};
  UnixTime started_;
};

}  // namespace stillcached::insight
