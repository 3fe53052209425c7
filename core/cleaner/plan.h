/// The cleaner's policy: which segments to clean next, and whether to evict from them.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "core/pool/format.h"

namespace stillcached {

/// After a restart, how many segments must be counted before they may speak for the rest.
inline constexpr std::size_t kSampleSegments = 32;

struct SegmentSummary {
  ExtentId extent = 0;
  bool holds_items = true;
  bool is_open = false;
  bool is_counted = true;  ///< otherwise the figures below are unknown, and zero
  std::size_t live_bytes = 0;
  std::size_t tombstone_bytes = 0;  ///< that may still hide a record
  std::size_t gain_bytes = 0;       ///< what cleaning it without evicting would win
  /// How much more would be lost at the ends of segments if its records were packed at their worst.
  std::size_t packing_risk_bytes = 0;
};

struct Situation {
  std::size_t extent_bytes = 0;
  std::size_t free_bytes = 0;
  bool is_short_of_space = false;
  bool is_starved = false;  ///< see FreeExtents::is_starved
  bool may_evict = true;
  std::size_t most_victims = 1;
  bool is_index_full = false;
  /// A lap rewrites the segments from the oldest on, which is what lets tombstones go.
  bool wants_full_pass = false;
  /// The lap has gained so little of late that writers must be served in between.
  bool full_pass_must_pause = false;
};

struct Victim {
  ExtentId extent = 0;
  bool evict = false;

  bool operator==(const Victim&) const = default;
};

/// `segments` is oldest first. When short of space, an empty plan means that nothing can be won
/// until the census has counted more, or, once it is complete, at all.
std::vector<Victim> plan_cleaning(std::span<const SegmentSummary> segments,
                                  const Situation& situation);

}  // namespace stillcached
