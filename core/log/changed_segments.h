#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>

#include "core/base/anonymous_memory.h"
#include "core/pool/format.h"

namespace stillcached {

/// Remembers which segments have changed, so that the cleaner need not look at the others. Any
/// thread notes a change, and one thread at a time takes the changes.
///
/// There is a dirty flag for each extent, for each group of 64 extents, and for each region of 64
/// groups. The caller keeps the extent's own flag, in a cache line that it writes anyway. A flag is
/// stored only if it is clear, so between two calls of `take` the shared flags are mostly just
/// read.
///
/// `note` sets the flags from the extent upwards, after the change. `take` clears them from the
/// region downwards, before the segment is read. So a change is never missed, provided that it is
/// made and read with sequentially consistent accesses.
class ChangedSegments {
 public:
  using Flag = std::atomic<bool>;

  explicit ChangedSegments(std::size_t extent_count)
      : extent_count_(extent_count),
        groups_((extent_count / kFanOut + 1) * sizeof(Flag)),
        regions_((extent_count / kRegionExtents + 1) * sizeof(Flag)) {}

  void note(ExtentId extent, Flag& extent_flag) const {
    set(extent_flag);
    set(groups_.as<Flag>()[extent / kFanOut]);
    set(regions_.as<Flag>()[extent / kRegionExtents]);
  }

  /// Calls `visit(extent)` for each extent that was noted since the last call. `flag_of(extent)`
  /// returns the extent's own flag.
  template <typename FlagOf, typename Visit>
  void take(FlagOf flag_of, Visit visit) {
    for (std::size_t region = 0; region < extent_count_; region += kRegionExtents) {
      if (!clear(regions_.as<Flag>()[region / kRegionExtents])) continue;
      const std::size_t region_end = std::min(region + kRegionExtents, extent_count_);
      for (std::size_t group = region; group < region_end; group += kFanOut) {
        if (!clear(groups_.as<Flag>()[group / kFanOut])) continue;
        const std::size_t group_end = std::min(group + kFanOut, region_end);
        for (auto extent = static_cast<ExtentId>(group); extent < group_end; ++extent) {
          if (clear(flag_of(extent))) visit(extent);
        }
      }
    }
  }

 private:
  static constexpr std::size_t kFanOut = 64;
  static constexpr std::size_t kRegionExtents = kFanOut * kFanOut;

  static void set(Flag& flag) {
    if (!flag) flag = true;
  }
  /// Returns whether the flag was set.
  static bool clear(Flag& flag) { return flag && flag.exchange(false); }

  const std::size_t extent_count_;
  AnonymousMemory groups_;
  AnonymousMemory regions_;
};

}  // namespace stillcached
