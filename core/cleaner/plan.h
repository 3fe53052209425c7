/// The cleaner's policy: chooses which segments to clean next, and whether to evict from them.
#pragma once

#include <cstddef>
#include <vector>

#include "core/cleaner/segment_table.h"

namespace stillcached {

/// After a restart, the usage scan must count this many segments before they are used as a sample
/// to estimate the rest.
inline constexpr std::size_t kSampleSegments = 32;

/// What the planner knows about the pool as a whole.
struct Situation {
  std::size_t extent_bytes = 0;
  std::size_t free_bytes = 0;
  bool is_short_of_space = false;
  bool is_starved = false;  ///< see FreeExtents::is_starved
  bool may_evict = true;
  std::size_t most_victims = 1;
  bool is_index_full = false;
  /// A full pass rewrites the segments from the oldest on, after which tombstones can be dropped.
  bool wants_full_pass = false;
  /// The full pass has recently freed so little that it must pause, to free space for writers.
  bool full_pass_must_pause = false;
};

/// A segment to clean. If `evict` is false, it is only compacted.
struct Victim {
  ExtentId extent = 0;
  bool evict = false;
  /// What a Demotion has moved out of it already. That much less is spared from eviction.
  std::size_t kept_bytes = 0;
  /// Whether an item may be spared only because it is small.
  bool favours_small_items = false;

  bool operator==(const Victim&) const = default;
};

/// Returns the segments to clean next.
///
/// When space is short, an empty result means that nothing can be freed until the usage scan has
/// counted more segments or, if the scan is complete, that nothing can be freed at all.
std::vector<Victim> plan_cleaning(const SegmentTable& segments, const Situation& situation);

}  // namespace stillcached
