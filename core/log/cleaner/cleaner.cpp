#include "core/log/cleaner/cleaner.h"

#include <algorithm>
#include <optional>

namespace stillcached {

Cleaner::Cleaner(Catalog& catalog)
    : catalog_(catalog),
      participant_(catalog.epochs),
      census_(catalog, participant_),
      prefix_sweep_(catalog, participant_, counters_),
      segment_cleaner_(catalog, participant_, counters_),
      segments_per_step_(std::clamp<std::size_t>(catalog.pool.extent_count() / 256, 1, 64)) {}

bool Cleaner::step() {
  const UnixTime now = catalog_.clock.now();
  catalog_.log.eras().keep_ceiling_ahead();
  catalog_.keep_limit_workable();
  if (!catalog_.flush_rule.apply_if_due(now)) return true;
  // Reading a segment is cheaper than cleaning one, and what a sweep wins need not be evicted.
  constexpr std::size_t kSweptPerCleaned = 8;
  const bool has_swept =
      prefix_sweep_.step(kSweptPerCleaned * segments_per_step_, catalog_.free_extents.is_short());
  if (catalog_.shortage.is_hopeless(now)) return has_swept;

  for (const ExtentId extent : catalog_.segments().list()) {
    const UnixTime due = catalog_.segments().tally(extent).usage.next_large_expiry();
    if (due != kNever && due <= now) segment_cleaner_.remove_expired_large_items(extent);
  }

  const Shortage::Search search = catalog_.shortage.begin_search();
  const bool is_short = catalog_.free_extents.is_short();
  bool has_cleaned = false;
  for (const Victim& victim : choose_victims(now, is_short)) {
    if (!clean(victim)) break;
    has_cleaned = true;
  }
  if (!census_.is_complete()) {
    census_.count_next(segments_per_step_);
    return true;
  }
  const bool has_rules = catalog_.prefix_rules.count() > 0;
  const bool is_stuck = is_short && !has_cleaned;
  if (is_stuck && !has_rules) catalog_.shortage.give_up(search, now);
  // Two sweeps remove any rule. Rules that keep coming must not keep a writer waiting for ever.
  const std::uint64_t sweeps = counters_.prefix_sweeps.value();
  if (!is_stuck || !has_rules || sweeps >= stuck_since_.sweeps + 2) {
    if (is_stuck) catalog_.shortage.give_up_on_earlier_writers(stuck_since_.search);
    stuck_since_ = {search, sweeps};
  }
  return has_swept || has_cleaned || (is_short && has_rules);
}

void Cleaner::follow_rebuild() {
  census_.start_over();
  for (const ExtentId extent : catalog_.segments().list()) {
    if (catalog_.pool.entry(extent).cleaning() == Cleaning::evicting) clean({extent, true});
  }
}

bool Cleaner::clean(const Victim& victim) {
  return segment_cleaner_.clean(victim, [&] { return find_room_for_copies(victim.extent); });
}

/// Only live records outlast a cleaning. So once these segments are gone, so is all that the lost
/// records hid, and the log can be trusted again.
std::optional<ExtentId> Cleaner::oldest_before_a_loss() const {
  const Pool& pool = catalog_.pool;
  if (pool.root().lost_era == 0) return std::nullopt;
  for (const ExtentId extent : catalog_.segments().list()) {
    if (pool.owner(extent).name > pool.root().lost_era) break;
    if (pool.owner(extent).use == ExtentUse::segment) return extent;
  }
  return std::nullopt;
}

std::vector<Victim> Cleaner::choose_victims(UnixTime now, bool is_short) {
  const std::vector<ExtentId> extents = catalog_.segments().list();
  std::vector<SegmentSummary> summaries;
  summaries.reserve(extents.size());
  for (const ExtentId extent : extents) {
    if (catalog_.pool.entry(extent).cleaning() != Cleaning::not_begun) return {{.extent = extent}};
    summaries.push_back(summarize(extent, now));
  }
  if (const std::optional<ExtentId> extent = oldest_before_a_loss(); extent && !is_short) {
    return {{.extent = *extent}};
  }
  return plan_cleaning(
      summaries, {.extent_bytes = catalog_.pool.extent_bytes(),
                  .free_bytes = catalog_.free_extents.usable_count() * catalog_.pool.extent_bytes(),
                  .is_short_of_space = is_short,
                  .is_starved = catalog_.free_extents.is_starved(),
                  .may_evict = catalog_.free_extents.when_full() == WhenFull::evict,
                  .most_victims = segments_per_step_});
}

SegmentSummary Cleaner::summarize(ExtentId extent, UnixTime now) {
  const Pool& pool = catalog_.pool;
  const Segments& segments = catalog_.segments();
  SegmentSummary summary = {.extent = extent,
                            .holds_items = pool.owner(extent).use == ExtentUse::segment,
                            .is_open = pool.entry(extent).sealed_era == 0};
  if (catalog_.flush_rule.covers_segment(extent)) {
    summary.gain_bytes = pool.extent_bytes();
    return summary;
  }
  const SegmentTally& tally = segments.tally(extent);
  summary.is_counted = tally.is_counted();
  if (!summary.is_counted) return summary;

  const std::size_t written_bytes = pool.entry(extent).committed_bytes;
  summary.live_bytes = tally.usage.live(now).bytes;
  const Sequence newest_tombstone = tally.usage.newest_tombstone();
  if (newest_tombstone != 0 && !catalog_.flush_rule.covers(newest_tombstone) &&
      era_of(newest_tombstone) >= segments.horizon(extent)) {
    summary.tombstone_bytes = tally.usage.tombstone_bytes();
  }
  // An end too short for the next record is no gain: the copies would leave one too.
  const bool was_sealed_early =
      !summary.is_open && written_bytes + segments.max_record_bytes() < pool.extent_bytes();
  const std::size_t taken_bytes = was_sealed_early ? pool.extent_bytes() : written_bytes;
  summary.gain_bytes =
      taken_bytes - std::min(taken_bytes, summary.live_bytes + summary.tombstone_bytes);
  return summary;
}

/// A crash in the middle of cleaning seals the segment that took the cleaner's last extent. The
/// room that the rest of the victim needs is still there, at that segment's end.
bool Cleaner::find_room_for_copies(ExtentId victim) {
  catalog_.log.eras().keep_ceiling_ahead();
  if (catalog_.free_extents.can_serve(Claim::cleaning)) return true;

  const Pool& pool = catalog_.pool;
  std::optional<ExtentId> roomiest;
  std::size_t least_written = pool.extent_bytes() - catalog_.segments().max_record_bytes();
  for (const ExtentId extent : catalog_.segments().list()) {
    const ExtentEntry& entry = pool.entry(extent);
    if (extent != victim && pool.owner(extent).use == ExtentUse::segment && entry.sealed_era != 0 &&
        entry.committed_bytes < least_written) {
      roomiest = extent;
      least_written = entry.committed_bytes;
    }
  }
  if (!roomiest) return false;
  census_.count(*roomiest);
  catalog_.log.copy_head().resume(*roomiest);
  return true;
}

}  // namespace stillcached
