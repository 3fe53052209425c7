#pragma once

#include <cstdint>

#include "core/base/clock.h"
#include "core/index/engine.h"
#include "core/log/segment_usage.h"

namespace stillcached {

/// A store's statistics. The figures are read one after another while requests go on, so they need
/// not add up exactly. Counters start at zero in each process.
struct StoreStats {
  LiveTotal live;
  /// Whether `live` is exact. False after a start until the usage scan has counted every segment,
  /// and after a flush_prefix until the cleaner has swept its items out of the log.
  bool is_live_exact = true;

  std::uint64_t pool_bytes = 0;
  std::uint64_t limit_bytes = 0;  ///< see Store::set_limit
  std::uint64_t extent_bytes = 0;
  std::uint64_t max_inline_value_bytes = 0;  ///< a longer value lies in pieces
  std::uint64_t free_bytes = 0;
  std::uint64_t index_bytes = 0;
  std::uint64_t log_bytes = 0;
  UnixTime log_age_seconds = 0;  ///< of the oldest segment, or of this process if that is less

  std::uint64_t segments_cleaned = 0;
  std::uint64_t bytes_copied = 0;
  std::uint64_t tombstones_carried = 0;
  std::uint64_t items_evicted = 0;
  std::uint64_t items_evicted_unread = 0;
  std::uint64_t items_evicted_with_expiry = 0;
  /// How long the first item evicted from a segment had gone unused, for the latest such segment.
  UnixTime evicted_idle_seconds = 0;
  std::uint64_t items_reclaimed = 0;  ///< expired, or hidden by flush_all or flush_prefix
  std::uint64_t items_reclaimed_unread = 0;
  std::uint64_t prefix_rules = 0;
  std::uint64_t prefix_sweeps = 0;

  std::uint64_t damage_found = 0;
  std::uint64_t index_rebuilds = 0;
  std::uint64_t syncs = 0;
  UnixTime clock_lead = 0;  ///< see Moment::lead
  IndexStats index;
};

}  // namespace stillcached
