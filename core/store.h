#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "core/base/background_thread.h"
#include "core/catalog/catalog.h"
#include "core/index/rehash_threads.h"
#include "core/log/cleaner/cleaner.h"
#include "core/log/recovery/start_kind.h"

namespace stillcached {

struct StoreOptions {
  /// One of Index::kNames. Left out, a pool keeps its engine, and a new one gets the default.
  std::optional<std::string> engine = std::nullopt;
  WhenFull when_full = WhenFull::evict;
  std::size_t session_count = 1;  ///< how many are expected; more may be opened
};

struct StoreStats {
  LiveTotal live;
  bool is_live_exact = true;  ///< false until the census after a start, or a sweep, is over
  std::uint64_t free_bytes = 0;
  std::uint64_t index_bytes = 0;
  std::uint64_t log_bytes = 0;
  UnixTime log_age_seconds = 0;  ///< of the oldest segment, or of this process if that is less
  std::uint64_t segments_cleaned = 0;
  std::uint64_t bytes_copied = 0;
  std::uint64_t tombstones_carried = 0;
  std::uint64_t items_evicted = 0;
  std::uint64_t items_reclaimed = 0;
  std::uint64_t damage_found = 0;
  IndexStats index;
};

/// A key-value store in a pool. Threads use it through a Session each, while a Housekeeping runs.
/// Thread-safe.
///
/// Destroying it without `close` leaves the pool as a crash of the process would.
class Store {
 public:
  /// Recovers the pool. Throws if that cannot be done.
  Store(const Pool& pool, const Clock& clock, const StoreOptions& options);

  /// Requires that no Session and no Housekeeping is left.
  void close();

  StartKind start_kind() const { return start_kind_; }
  std::chrono::microseconds start_duration() const { return start_duration_; }
  std::string_view engine() { return catalog_.index().name(); }
  StoreStats stats();

  Catalog& catalog() { return catalog_; }
  Cleaner& cleaner() { return cleaner_; }

  std::size_t next_session_number() { return sessions_opened_++; }

 private:
  Store(const Pool& pool, const Clock& clock, const StoreOptions& options,
        std::chrono::steady_clock::time_point began);

  Catalog catalog_;
  const StartKind start_kind_;
  const std::chrono::microseconds start_duration_;
  Cleaner cleaner_;
  std::atomic<std::size_t> sessions_opened_{0};
};

/// A store's background threads: the cleaner, the rehash threads and, on a disk, one that syncs the
/// log every second.
class Housekeeping {
 public:
  Housekeeping(Store& store, std::size_t rehash_thread_count);

 private:
  RehashThreads rehash_threads_;
  BackgroundThread cleaner_thread_;
  Doorbell sync_bell_;
  std::optional<BackgroundThread> sync_thread_;
};

}  // namespace stillcached
