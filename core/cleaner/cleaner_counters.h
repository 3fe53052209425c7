#pragma once

#include <atomic>

#include "core/base/clock.h"
#include "core/base/counter.h"

namespace stillcached {

/// What the cleaner has done, for `stats`. The cleaner's thread writes; any thread may read.
struct CleanerCounters {
  Counter segments_cleaned;
  Counter bytes_copied;
  Counter tombstones_carried;
  Counter prefix_sweeps;
  Counter items_evicted;
  Counter items_evicted_unread;
  Counter items_evicted_with_expiry;
  Counter stubs_evicted;    ///< for lack of room in the pool, and not in the tier
  Counter items_reclaimed;  ///< expired, or hidden by flush_all or flush_prefix
  Counter items_reclaimed_unread;
  /// How long the first item evicted from the most recently evicted segment had been unused.
  std::atomic<UnixTime> evicted_idle_seconds{0};

  void count_reclaimed(bool was_read) {
    items_reclaimed.add();
    if (!was_read) items_reclaimed_unread.add();
  }
};

}  // namespace stillcached
