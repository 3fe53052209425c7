#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <mutex>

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

  template <typename Visit>
  void for_each(UnixTime now, Visit visit) const {
    for (const auto& [number, slice] : slices_) {
      if (is_recent(number, now)) visit(slice);
    }
  }

  /// For a window that `mutex` guards, and a slow `visit`. It holds the mutex only while it copies
  /// one slice.
  template <typename Visit>
  void for_each_copy(UnixTime now, std::mutex& mutex, Visit visit) const {
    for (const Numbered& place : slices_) {
      std::unique_lock lock(mutex);
      if (!is_recent(place.number, now)) continue;
      const Slice copy = place.slice;
      lock.unlock();
      visit(copy);
    }
  }

  /// The time that the slices cover, rounded up.
  UnixTime seconds(UnixTime now) const {
    constexpr UnixTime kWholeSlices = (SliceCount - 1) * SliceSeconds;
    const UnixTime covered = kWholeSlices + now % SliceSeconds;
    const bool has_stepped_back = now + 1 < started_;
    return (has_stepped_back ? covered : std::min(seconds_since(started_, now), covered)) + 1;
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

  /// A slice from the future is not, which there are after the clock has stepped back. But another
  /// thread may have read the clock a moment later than this one.
  static bool is_recent(UnixTime number, UnixTime now) {
    return number <= (now + 1) / SliceSeconds && number + SliceCount > now / SliceSeconds;
  }

  std::array<Numbered, SliceCount> slices_ = {};
  UnixTime started_;
};

}  // namespace stillcached::insight
