#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

#include "core/catalog/catalog.h"
#include "core/cleaner/cleaner.h"
#include "core/recovery/start_kind.h"
#include "core/recovery/start_plan.h"

namespace stillcached {

struct StoreOptions {
  StartOptions start = {};
  CatalogOptions catalog = {};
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
  /// Recovers the pool. Throws if that cannot be done, as PoolDamage if a repair would help.
  /// A `plan` that was made with the same options saves examining the pool again.
  Store(const Pool& pool, const Clock& clock, const StoreOptions& options,
        const std::optional<StartPlan>& plan = std::nullopt);

  /// Requires that no Session and no Housekeeping is left.
  void close();

  /// Once the index is known to be damaged. Batches wait meanwhile. Requires that neither the
  /// cleaner nor a rehash thread runs. Throws like the constructor, and then the store is lost.
  void rebuild_index();

  StartKind start_kind() const { return start_kind_; }
  /// For what happened to the file before this store was opened in it.
  void set_start_kind(StartKind kind) { start_kind_ = kind; }
  void set_left_open(bool was_left_open) { was_left_open_ = was_left_open; }
  /// Whether the pool's last user did not close it, which `start_kind` does not always tell.
  bool was_left_open() const { return was_left_open_; }
  std::chrono::microseconds start_duration() const { return start_duration_; }
  std::string_view engine() { return catalog_.index().name(); }
  StoreStats stats();

  Catalog& catalog() { return catalog_; }
  Cleaner& cleaner() { return cleaner_; }

  std::size_t next_session_number() { return sessions_opened_++; }

 private:
  void flush_everything();

  const std::chrono::steady_clock::time_point began_ = std::chrono::steady_clock::now();
  const Reporter report_;
  // Both come before the catalog, which writes to the pool.
  const StartPlan plan_;
  bool was_left_open_;
  Catalog catalog_;
  StartKind start_kind_ = StartKind::empty;
  std::chrono::microseconds start_duration_{};
  Cleaner cleaner_;
  std::atomic<std::size_t> sessions_opened_{0};
};

}  // namespace stillcached
