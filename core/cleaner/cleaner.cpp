#include "core/cleaner/cleaner.h"

#include <algorithm>
#include <optional>
#include <stdexcept>

namespace stillcached {
namespace {

/// While space is short, a full pass pauses unless it frees one byte for this many that it cleans.
constexpr std::size_t kBytesCleanedPerGain = 32;

}  // namespace

Cleaner::Cleaner(Catalog& catalog)
    : catalog_(catalog),
      participant_(catalog.epochs()),
      usage_scan_(catalog, participant_),
      prefix_sweep_(catalog, participant_, counters_),
      segment_cleaner_(catalog, participant_, counters_),
      surveyor_(catalog),
      quota_meter_(catalog, surveyor_),
      index_replacement_(catalog, participant_, quota_meter_),
      segments_per_step_(std::clamp<std::size_t>(catalog.pool().extent_count() / 256, 1, 4)) {}

bool Cleaner::step(LogReading reading) {
  const UnixTime now = catalog_.clock().now();
  catalog_.log().eras().keep_ceiling_ahead();
  catalog_.keep_limit_workable();
  catalog_.access_levels().free_retired();
  if (!catalog_.flush_all_rule().apply_if_due(now)) return true;
  const bool has_swept = sweep_prefixes(reading);
  const bool has_given_up = catalog_.space_waiters().cleaner_gave_up(now);
  for (const ExtentId extent : surveyor_.update(now).with_large_expiry_by(now)) {
    segment_cleaner_.remove_expired_large_items(extent);
  }

  const SpaceWaiters::Search search = has_given_up ? 0 : catalog_.space_waiters().begin_search();
  const bool is_starved = catalog_.free_extents().is_starved();
  const Survey state = survey(now);
  catalog_.record_largest_value(/*may_lower=*/usage_scan_.is_complete());
  catalog_.removals().note_item_count(state.index_entries);
  const auto [has_moved_keys, is_index_full] = index_replacement_.step(state, segments_per_step_);
  bool has_cleaned = !has_given_up && clean_some(is_index_full, now);
  has_cleaned |= step_tier();
  const bool is_stuck =
      is_starved && catalog_.free_extents().is_starved() && !has_cleaned && !has_moved_keys;
  if (catalog_.may_evict() ? is_index_full && !has_cleaned && usage_scan_.is_complete()
                           : is_index_full || is_stuck) {
    catalog_.index_refusals().give_up(now);
  }

  if (!usage_scan_.is_complete()) {
    const bool is_awaited = is_index_full || quota_meter_.is_nearly_spent() ||
                            (tier_cleaner_ && tier_cleaner_->awaits_usage_scan()) ||
                            (catalog_.free_extents().is_short() && !has_cleaned);
    if (reading == LogReading::pauses && !is_awaited)
      return has_swept || has_cleaned || has_moved_keys;
    usage_scan_.count_next(segments_per_step_);
    quota_meter_.note_read(segments_per_step_ * catalog_.pool().extent_bytes());
    return true;
  }
  if (!has_given_up) answer_writers(search, is_stuck, now);
  return has_swept || has_cleaned || has_moved_keys ||
         (is_starved && catalog_.prefix_rules().count() > 0);
}

Survey Cleaner::survey(UnixTime now) {
  if (catalog_.may_evict()) return surveyor_.survey(now);
  return quota_meter_.measure(now, [&] {
    return must_clear_dropped_stubs(now) || (tier_cleaner_ && tier_cleaner_->may_free_more());
  });
}

bool Cleaner::sweep_prefixes(LogReading reading) {
  const bool is_short = catalog_.free_extents().is_short() || quota_meter_.is_nearly_spent();
  if (reading == LogReading::pauses && !is_short && !prefix_sweep_.has_many_rules()) return false;
  // Reading a segment is cheaper than cleaning one, and the space that a sweep frees need not be
  // freed by eviction. So a step sweeps more segments than it cleans, unless that would keep it
  // from cleaning until writers have run out of space.
  constexpr std::size_t kSweptPerCleaned = 8;
  constexpr double kMostPressure = 0.25;
  const std::size_t extent_bytes = catalog_.pool().extent_bytes();
  for (std::size_t swept = 0; swept < kSweptPerCleaned * segments_per_step_; ++swept) {
    if (swept * extent_bytes >= PoolGeometry::kMaxExtentBytes &&
        (!is_short || catalog_.free_extents().pressure() > kMostPressure)) {
      break;
    }
    if (!prefix_sweep_.step(is_short)) return swept > 0;
    quota_meter_.note_read(extent_bytes);
    if (!prefix_sweep_.is_under_way()) break;
  }
  return true;
}

bool Cleaner::clean_some(bool is_index_full, UnixTime now) {
  const std::size_t extent_bytes = catalog_.pool().extent_bytes();
  const std::vector<Victim> victims = choose_victims(is_index_full);
  // A stub takes a slot too, so only eviction helps an index that is full.
  if (tier_cleaner_ && !victims.empty() && victims.front().evict && !is_index_full) {
    fruitless_bytes_ = 0;
    return tier_cleaner_->evict(
        surveyor_.table().oldest_with_items(tier_cleaner_->segments_per_batch()));
  }
  bool has_cleaned = false;
  for (Victim victim : victims) {
    // In the index, a small item takes as much room as any other.
    victim.favours_small_items = !is_index_full;
    const std::size_t gain_bytes = summarize(catalog_, victim.extent, now).gain_bytes;
    const bool is_oldest = catalog_.pool().owner(victim.extent).name <
                           catalog_.segments().oldest_item_era(victim.extent);
    if (!clean(victim)) break;
    has_cleaned = true;
    if (is_oldest) quota_meter_.note_full_pass_step();
    fruitless_bytes_ =
        std::min(fruitless_bytes_, 2 * kBytesCleanedPerGain * extent_bytes) + extent_bytes;
    fruitless_bytes_ -= std::min(fruitless_bytes_, kBytesCleanedPerGain * gain_bytes);
    if (victim.evict || !catalog_.free_extents().is_short()) fruitless_bytes_ = 0;
  }
  return has_cleaned;
}

bool Cleaner::step_tier() {
  if (!tier_cleaner_) return false;
  const bool wants_room =
      !catalog_.may_evict() && (catalog_.quota().take_wait() || quota_meter_.is_nearly_spent());
  return tier_cleaner_->step(wants_room);
}

void Cleaner::use_tier(Tier& tier) {
  tier_cleaner_.emplace(
      catalog_, participant_, counters_, segment_cleaner_, usage_scan_, tier,
      [this](const Victim& victim) { return clean(victim); },
      [this](ExtentId victim) { return find_room_for_copies(victim); });
}

void Cleaner::close() {
  catalog_.record_largest_value(/*may_lower=*/usage_scan_.is_complete());
  if (tier_cleaner_) tier_cleaner_->close();
}

void Cleaner::answer_writers(SpaceWaiters::Search search, bool is_stuck, UnixTime now) {
  const bool has_rules = catalog_.prefix_rules().count() > 0;
  if (is_stuck && !has_rules) catalog_.space_waiters().give_up(search, now);
  // A prefix sweep may still free space, so writers keep waiting while there are prefix rules. But
  // two sweeps remove any rule. After two, the writers that were already waiting are refused, so
  // that a stream of new rules cannot keep them waiting for ever.
  const std::uint64_t sweeps = counters_.prefix_sweeps.value();
  if (!is_stuck || !has_rules || sweeps >= stuck_since_.sweeps + 2) {
    if (is_stuck) catalog_.space_waiters().give_up_on_earlier_writers(stuck_since_.search);
    stuck_since_ = {search, sweeps};
  }
}

void Cleaner::follow_rebuild() {
  usage_scan_.start_over();
  surveyor_.start_over();
  for (const ExtentId extent : catalog_.segments().list()) {
    const bool is_evicting = catalog_.pool().entry(extent).cleaning() == Cleaning::evicting;
    if (!is_evicting) continue;
    // The rebuild has brought back the items that were evicted already. If they kept their levels,
    // they could be spared this time.
    catalog_.access_levels().clear(extent);
    if (!clean({extent, true})) {
      throw std::runtime_error(
          "the pool has no room to finish an eviction that was interrupted, so it could serve "
          "items that were deleted; remove the pool to start empty");
    }
  }
}

bool Cleaner::clean(const Victim& victim) {
  return segment_cleaner_.clean(victim, [&] { return find_room_for_copies(victim.extent); });
}

/// Returns the oldest segment of items that was opened no later than the root's `lost_era`. Such a
/// segment may hold dead records that were hidden only by records since lost to damage. Cleaning
/// copies only live records, so once all these segments are cleaned, a rebuild can trust the log
/// again.
std::optional<ExtentId> Cleaner::oldest_before_a_loss() const {
  const Pool& pool = catalog_.pool();
  if (pool.root().lost_era == 0) return std::nullopt;
  const std::vector<ExtentId> oldest = surveyor_.table().oldest_with_items(1);
  if (oldest.empty() || pool.owner(oldest.front()).name > pool.root().lost_era) return std::nullopt;
  return oldest.front();
}

/// Under -M, stubs are dropped only when a start gives up a file. The usage takes them for live, so
/// only a full pass gives their room back.
bool Cleaner::must_clear_dropped_stubs(UnixTime now) {
  if (catalog_.may_evict() || catalog_.tier_pages().dropped(now).items == 0) return false;
  if (!dropped_stubs_found_in_) dropped_stubs_found_in_ = catalog_.log().eras().current();
  const std::vector<ExtentId> oldest = surveyor_.table().oldest_with_items(1);
  return oldest.empty() || catalog_.pool().owner(oldest.front()).name < *dropped_stubs_found_in_;
}

std::vector<Victim> Cleaner::choose_victims(bool is_index_full) {
  const SegmentTable& segments = surveyor_.table();
  if (const std::vector<ExtentId> begun = segments.being_cleaned(); !begun.empty()) {
    return {{.extent = begun.front()}};
  }
  const FreeExtents& free_extents = catalog_.free_extents();
  const bool is_short = free_extents.is_short();
  if (const std::optional<ExtentId> extent = oldest_before_a_loss(); extent && !is_short) {
    return {{.extent = *extent}};
  }
  const std::size_t extent_bytes = catalog_.pool().extent_bytes();
  return plan_cleaning(
      segments, {.extent_bytes = extent_bytes,
                 .free_bytes = free_extents.usable_count() * extent_bytes,
                 .is_short_of_space = is_short,
                 .is_starved = free_extents.is_starved(),
                 .may_evict = catalog_.may_evict(),
                 .most_victims = segments_per_step_,
                 .is_index_full = is_index_full,
                 .wants_full_pass = quota_meter_.wants_full_pass() ||
                                    must_clear_dropped_stubs(catalog_.clock().now()),
                 .full_pass_must_pause = fruitless_bytes_ >= kBytesCleanedPerGain * extent_bytes});
}

/// Makes sure that the copy head has room, and returns false if it cannot. If no extent is free, it
/// reopens the sealed segment with the most unused room. That is needed after a crash in the middle
/// of cleaning: the restart seals the segment that took the cleaner's last extent, but the room for
/// the rest of the victim is still there, at that segment's end.
bool Cleaner::find_room_for_copies(ExtentId victim) {
  catalog_.log().eras().keep_ceiling_ahead();
  if (catalog_.free_extents().can_serve(Claim::cleaning)) return true;

  const Pool& pool = catalog_.pool();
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
  usage_scan_.count_if_uncounted(*roomiest);
  catalog_.log().copy_head().resume(*roomiest);
  return true;
}

}  // namespace stillcached
