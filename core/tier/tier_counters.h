#pragma once

#include <atomic>
#include <cstddef>
#include <memory>

#include "core/base/counter.h"
#include "core/base/subscribers.h"

namespace stillcached {

/// What the tier has done, for `stats`.
struct TierCounters {
  SharedCounter values_read;
  SharedCounter bytes_read;
  SharedCounter read_errors;
  SharedCounter bad_checksums;
  SharedCounter write_errors;
  SharedCounter timeouts;
  SharedCounter failed_fetches;  ///< requests that found their value unreadable
  SharedCounter lost_items;      ///< those, and what compaction or a start has found lost
  SharedCounter promoted_items;

  // The cleaner's thread writes these.
  Counter bytes_written;
  Counter demoted_items;
  Counter demoted_bytes;  ///< of keys and values
  Counter compacted_items;
  Counter lost_in_compaction;
  Counter pages_opened;
  Counter pages_reclaimed;
  Counter pages_evicted;
  Counter evicted_items;
  Counter evicted_bytes;
  Counter evicted_stubs;  ///< since they took too much of the pool
};

/// What the tier's threads share with the rest of it. They keep it alive, since they may outlast
/// the tier.
struct TierShared {
  TierCounters counters;
  /// The subscribers are called after reads have ended, on any thread.
  std::shared_ptr<Subscribers> read_subscribers;
  /// The buffers of reads whose clients are taking their replies.
  std::atomic<std::size_t> read_buffer_bytes{0};
};

}  // namespace stillcached
