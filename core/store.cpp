#include "core/store.h"

#include <algorithm>
#include <chrono>

#include "core/pool/group_state.h"
#include "core/recovery/recovery.h"

namespace stillcached {

Store::Store(const Pool& pool, const Clock& clock, const StoreOptions& options,
             const std::optional<StartPlan>& plan)
    : report_(options.start.report),
      plan_(plan && plan->era_ceiling == pool.root().era_ceiling.try_load()
                ? *plan
                : plan_start(pool, clock, options.start)),
      was_left_open_(pool.root().index_state == IndexState::in_use),
      catalog_(pool, clock, options.serving),
      cleaner_(catalog_) {
  // This comes before recovery, after which the pool passes for continuous again.
  if (was_left_open_ && !pool.is_continuous()) note_possibly_lost_writes(pool);
  // A pool that was down for too long is emptied, as by flush_all. That is done here, so that a
  // rebuild has no items to load. The downtime is checked again below, since the time that recovery
  // takes counts as downtime too.
  if (plan_.is_stale) flush_all_now();
  try {
    start_kind_ = recover(catalog_, plan_, report_);
  } catch (const Cancelled&) {
    // The old index is still open. Close it, so that the next start does not mistake the cancelled
    // start for a crash.
    if (!was_left_open_ && pool.root().index_state == IndexState::in_use) close_cleanly(catalog_);
    throw;
  }
  if (start_kind_ != StartKind::after_crash && start_kind_ != StartKind::after_clean_stop) {
    cleaner_.follow_rebuild();
    set_index_in_use(pool);
  }
  if (plan_.is_stale || was_down_too_long(pool, clock, options.start)) {
    if (!plan_.is_stale) report_.announce_loss();
    flush_all_now();
    start_kind_ = StartKind::emptied;
  }
  if (options.start.serves) catalog_.clock().begin_recording();
  catalog_.keep_limit_workable();
  if (!catalog_.may_evict()) cleaner_.measure_quota();
  // Without this sync, a reply could reveal a write that the previous process had not synced.
  if (catalog_.group_commit().holds_replies())
    catalog_.group_commit().run_sync(LogSync::Lengths::durable);
  start_duration_ =
      duration_cast<std::chrono::microseconds>(std::chrono::steady_clock::now() - began_);
}

void Store::flush_all_now() {
  note_lost_items(catalog_.pool().root(), catalog_.pool(), /*loses_all=*/true);
  set_flush_armed(true);
  const UnixTime now = catalog_.clock().now();
  catalog_.log().eras().keep_ceiling_ahead();
  CHECK(catalog_.flush_all_rule().schedule(now, now));
  catalog_.pool().make_root_durable();
}

void Store::close() {
  if (catalog_.index_health().is_damaged()) rebuild_index();
  // Reading the clock records the time in the pool. The next start measures the downtime from it.
  catalog_.clock().now();
  cleaner_.close();
  close_cleanly(catalog_);
}

void Store::rebuild_index() {
  catalog_.index_health().begin_rebuild();
  catalog_.epochs().wait_out();
  catalog_.index_health().note_all_have_left();
  rebuild_damaged_index(catalog_, plan_, report_);
  cleaner_.follow_rebuild();
  set_index_in_use(catalog_.pool());
  catalog_.note_room_made();
  // The rebuild may have evicted items.
  if (ChangeListener* listener = catalog_.change_listener()) listener->note_unknown_loss();
  catalog_.index_health().end_rebuild();
}

bool Store::set_limit(std::size_t bytes) {
  if (bytes < catalog_.least_limit_bytes() || bytes > catalog_.pool().budget_bytes()) return false;
  catalog_.set_limit(bytes);
  return true;
}

PoolShape Store::shape() {
  return {.limit_bytes = limit_bytes(),
          .needs_syncs = catalog_.segments().syncs().is_needed(),
          .holds_index = catalog_.index().stats().memory_bytes == 0,
          .has_tier = has_tier()};
}

bool Store::may_have_lost_writes() const {
  return load_group_state(catalog_.pool().root()).value().may_have_lost_writes != 0;
}

GroupRecord Store::group_record() const {
  return load_group_state(catalog_.pool().root()).value().record;
}

void Store::store_group_record(const GroupRecord& record) {
  catalog_.segments().syncs().run();
  GroupState state = load_group_state(catalog_.pool().root()).value();
  state.record = record;
  state.may_have_lost_writes = 0;
  store_group_state(catalog_.pool(), state);
}

std::uint64_t Store::stream_position() const {
  return catalog_.pool().root().stream_position.try_load().value_or(0);
}

void Store::set_stream_position(std::uint64_t position) {
  catalog_.pool().root().stream_position = position % (std::uint64_t{1} << CheckedWord::kValueBits);
}

std::optional<StoreStats> Store::try_stats() {
  EpochParticipant participant(catalog_.epochs());
  const EpochGuard epoch(participant);
  return is_rebuilding_index() ? std::nullopt : std::optional(stats());
}

StoreStats Store::stats() {
  const CleanerCounters& cleaning = cleaner_.counters();
  const Pool& pool = catalog_.pool();
  StoreStats stats = {.live = {},
                      .pool_bytes = pool.budget_bytes(),
                      .limit_bytes = limit_bytes(),
                      .extent_bytes = pool.extent_bytes(),
                      .max_inline_value_bytes = catalog_.segments().max_value_bytes(),
                      .free_bytes = catalog_.free_extents().count() * pool.extent_bytes(),
                      .index_bytes = catalog_.index_space().used_bytes(),
                      .segments_cleaned = cleaning.segments_cleaned.value(),
                      .bytes_copied = cleaning.bytes_copied.value(),
                      .tombstones_carried = cleaning.tombstones_carried.value(),
                      .items_evicted = cleaning.items_evicted.value(),
                      .items_evicted_unread = cleaning.items_evicted_unread.value(),
                      .items_evicted_with_expiry = cleaning.items_evicted_with_expiry.value(),
                      .evicted_idle_seconds = cleaning.evicted_idle_seconds,
                      .items_reclaimed = cleaning.items_reclaimed.value(),
                      .items_reclaimed_unread = cleaning.items_reclaimed_unread.value(),
                      .prefix_rules = catalog_.prefix_rules().count(),
                      .prefix_sweeps = cleaning.prefix_sweeps.value(),
                      .damage_found = catalog_.damage_found(),
                      .index_rebuilds = catalog_.index_health().rebuilds(),
                      .syncs = catalog_.group_commit().syncs_run(),
                      .clock_lead = catalog_.clock().read().lead(),
                      .index = catalog_.index().stats()};
  // Items hidden by flush_prefix still count in their segments' usage until the cleaner has swept
  // them out of the log.
  stats.is_live_exact = stats.prefix_rules == 0;
  const UnixTime now = catalog_.clock().now();
  bool has_flushed_segments = false;
  for (const ExtentId extent : catalog_.segments().list()) {
    stats.log_bytes += catalog_.pool().extent_bytes();
    if (catalog_.flush_all_rule().covers_segment(extent)) {
      has_flushed_segments = true;
      continue;
    }
    const UsageEntry& usage_entry = catalog_.segments().usage_entry(extent);
    stats.is_live_exact = stats.is_live_exact && usage_entry.is_counted();
    const LiveTotal live = usage_entry.usage.live(now);
    if (stats.live.items == 0 && live.items > 0) {
      const UnixTime opened = catalog_.access_times().time_of(catalog_.pool().owner(extent).name);
      stats.log_age_seconds = seconds_since(opened, now);
    }
    stats.live.items += live.items;
    stats.live.bytes += live.bytes;
  }
  const LiveTotal dropped = catalog_.tier_pages().dropped(now);
  // Some of them may lie in flushed segments, which were left out above, until those are cleaned.
  if (dropped.items > 0 && has_flushed_segments) {
    stats.is_live_exact = false;
    return stats;
  }
  stats.live.items -= std::min(stats.live.items, dropped.items);
  stats.live.bytes -= std::min(stats.live.bytes, dropped.bytes);
  return stats;
}

}  // namespace stillcached
