#include "core/store.h"

#include <chrono>

#include "core/log/recovery/recovery.h"

namespace stillcached {

using namespace std::chrono_literals;

Store::Store(const Pool& pool, const Clock& clock, const StoreOptions& options)
    : Store(pool, clock, options, std::chrono::steady_clock::now()) {}

Store::Store(const Pool& pool, const Clock& clock, const StoreOptions& options,
             std::chrono::steady_clock::time_point began)
    : catalog_(pool, clock, options.session_count, options.when_full),
      start_kind_(recover(catalog_, options.engine)),
      start_duration_(
          duration_cast<std::chrono::microseconds>(std::chrono::steady_clock::now() - began)),
      cleaner_(catalog_) {}

void Store::close() { close_cleanly(catalog_); }

StoreStats Store::stats() {
  const CleanerCounters& cleaning = cleaner_.counters();
  StoreStats stats = {.live = {},
                      .free_bytes = catalog_.free_extents.count() * catalog_.pool.extent_bytes(),
                      .index_bytes = catalog_.index_space->used_bytes(),
                      .segments_cleaned = cleaning.segments_cleaned.value(),
                      .bytes_copied = cleaning.bytes_copied.value(),
                      .tombstones_carried = cleaning.tombstones_carried.value(),
                      .items_evicted = cleaning.items_evicted.value(),
                      .items_reclaimed = cleaning.items_reclaimed.value(),
                      .damage_found = catalog_.damage_found.value(),
                      .index = catalog_.index().stats()};
  // A sweep has yet to take the flushed items out of the tallies.
  stats.is_live_exact = catalog_.prefix_rules.count() == 0;
  const UnixTime now = catalog_.clock.now();
  for (const ExtentId extent : catalog_.segments().list()) {
    stats.log_bytes += catalog_.pool.extent_bytes();
    if (catalog_.flush_rule.covers_segment(extent)) continue;
    const SegmentTally& tally = catalog_.segments().tally(extent);
    stats.is_live_exact = stats.is_live_exact && tally.is_counted();
    const LiveTotal live = tally.usage.live(now);
    if (stats.live.items == 0 && live.items > 0) {
      const UnixTime opened = catalog_.access_times.time_of(catalog_.pool.owner(extent).name);
      stats.log_age_seconds = seconds_since(opened, now);
    }
    stats.live.items += live.items;
    stats.live.bytes += live.bytes;
  }
  return stats;
}

Housekeeping::Housekeeping(Store& store, std::size_t rehash_thread_count)
    : rehash_threads_(store.catalog().index_context(), rehash_thread_count,
                      [&store] { return store.catalog().index().resize_step(); }),
      cleaner_thread_("cleaner", store.catalog().free_extents.running_low(),
                      [&store] { return store.cleaner().step() ? 0s : 1s; }) {
  if (store.catalog().pool.persistence().method() != Persistence::Method::syncs) return;
  sync_thread_.emplace("sync", sync_bell_, [&store] {
    const auto next = std::chrono::steady_clock::now() + 1s;
    store.catalog().segments().sync();
    return duration_cast<std::chrono::microseconds>(next - std::chrono::steady_clock::now());
  });
}

}  // namespace stillcached
