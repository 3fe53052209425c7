#include "core/cleaner/tier_cleaner.h"

#include <algorithm>
#include <utility>

namespace stillcached {

TierCleaner::TierCleaner(Catalog& catalog, EpochParticipant& participant, CleanerCounters& counters,
                         SegmentCleaner& segment_cleaner, const UsageScan& usage_scan, Tier& tier,
                         Clean clean, FindRoom find_room)
    : catalog_(catalog),
      counters_(counters),
      usage_scan_(usage_scan),
      tier_(tier),
      clean_(std::move(clean)),
      find_room_(std::move(find_room)),
      writer_(tier, catalog.clock()),
      demotion_(catalog, participant, segment_cleaner, tier, writer_),
      reclaimer_(catalog, participant, counters, tier, writer_),
      segments_per_batch_(std::max<std::size_t>(
          std::min(2 * tier.options().buffer_bytes / catalog.pool().extent_bytes(),
                   catalog.pool().extent_count() / 16),
          1)) {}

bool TierCleaner::evict(std::span<const ExtentId> oldest) {
  if (reclaimer_.make_room(usage_scan_.is_complete()) == PageReclaimer::Room::none) {
    demotion_.write_nothing();
    oldest = oldest.first(1);
  } else {
    oldest = oldest.first(demotion_.write_values(oldest).size());
  }
  const auto unfinished = std::ranges::find_if_not(
      oldest, [this](ExtentId extent) { return finish(extent, /*may_evict=*/true); });
  return unfinished != oldest.begin();
}

bool TierCleaner::finish(ExtentId extent, bool may_evict) {
  const bool evicts_stubs = may_evict && are_stubs_too_many();
  const std::optional<Demotion::Kept> kept =
      demotion_.keep(extent, evicts_stubs, [&] { return find_room_(extent); });
  if (!kept) return false;
  const bool evicts = may_evict && kept->has_left_some;
  // A rebuild evicts all that an evicting segment holds, unless it finds a newer record or copy.
  if (evicts) catalog_.segments().syncs().run();
  const std::uint64_t stubs_before = counters_.stubs_evicted.value();
  const bool has_cleaned = clean_({.extent = extent, .evict = evicts, .kept_bytes = kept->bytes});
  tier_.counters().evicted_stubs.add(counters_.stubs_evicted.value() - stubs_before);
  return has_cleaned;
}

bool TierCleaner::are_stubs_too_many() const {
  const std::size_t limit_bytes = catalog_.limit_bytes();
  const std::size_t bytes = tier_.pages().live().record_bytes + catalog_.index_space().used_bytes();
  // Each stub is copied whenever the cleaner comes round to it. So beyond this share of the pool,
  // it would copy more than three bytes for each that it frees.
  if (bytes > limit_bytes / 4 * 3) return true;
  // A value that is still being written can be neither demoted nor evicted, so stubs must give way.
  const std::size_t unfinished_bytes = catalog_.large_writes().admitted_bytes();
  const std::size_t working_bytes =
      (catalog_.free_extents().reserved_from(Claim::items) + Log::kSharedHeads) *
      catalog_.pool().extent_bytes();
  return unfinished_bytes > 0 && bytes + unfinished_bytes + working_bytes > limit_bytes / 8 * 7;
}

bool TierCleaner::step(bool wants_room) {
  const bool has_reclaimed = reclaimer_.step(usage_scan_.is_complete());
  const UnixTime now = catalog_.clock().now();
  const std::uint32_t most_age = tier_.policy().most_age_seconds;
  if (!wants_room && most_age >= now) return has_reclaimed;

  const std::vector<ExtentId> extents =
      unexamined(segments_per_batch_, wants_room ? std::nullopt : std::optional(now - most_age));
  if (extents.empty() ||
      reclaimer_.make_room(usage_scan_.is_complete()) != PageReclaimer::Room::made)
    return has_reclaimed;
  const std::vector<bool> have_values = demotion_.write_values(extents);
  for (std::size_t number = 0; number < have_values.size(); ++number) {
    unexamined_.erase(catalog_.pool().owner(extents[number]).name);
    if (have_values[number] && !finish(extents[number], /*may_evict=*/false)) break;
  }
  catalog_.note_room_made();
  return true;
}

bool TierCleaner::may_free_more() {
  return !unexamined(1, std::nullopt).empty() &&
         reclaimer_.may_make_room(usage_scan_.is_complete());
}

/// Returns up to `count` of the oldest segments that may have values to demote. Those are the
/// sealed ones, or with `opened_by` all that are so old.
std::vector<ExtentId> TierCleaner::unexamined(std::size_t count,
                                              std::optional<UnixTime> opened_by) {
  const Pool& pool = catalog_.pool();
  std::vector<ExtentId> found;
  for (auto next = unexamined_.begin(); found.size() < count;) {
    if (next == unexamined_.end()) {
      const std::optional<ExtentId> extent = catalog_.segments().first_after(examined_era_);
      if (!extent) break;
      examined_era_ = pool.owner(*extent).name;
      next = unexamined_.emplace(examined_era_, *extent).first;
    }
    const auto [era, extent] = *next;
    if (opened_by && catalog_.access_times().time_of(era) > *opened_by) break;
    const bool is_gone = pool.entry(extent).owner != ExtentOwner{ExtentUse::segment, era}.pack();
    const bool is_sealed = pool.entry(extent).sealed_era != 0;
    const bool may_have_values = !is_gone && demotion_.may_have_values(extent);
    if (may_have_values && (is_sealed || opened_by)) found.push_back(extent);
    next = is_gone || (is_sealed && !may_have_values) ? unexamined_.erase(next) : std::next(next);
  }
  return found;
}

void TierCleaner::close() {
  writer_.close_page();
  reclaimer_.close(usage_scan_.is_complete());
}

}  // namespace stillcached
