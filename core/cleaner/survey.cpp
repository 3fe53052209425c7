#include "core/cleaner/survey.h"

#include <algorithm>
#include <limits>
#include <vector>

#include "core/cleaner/plan.h"

namespace stillcached {
namespace {

bool is_sparse(Catalog& catalog, std::size_t entries) {
  Index& index = catalog.index();
  // No engine is this empty just after it has grown. An engine that can shrink by itself has a
  // lower threshold, so that it gets to try that first.
  const std::size_t slots_per_key = index.engine_shrinks() ? 16 : 6;
  const std::size_t slots = index.capacity_slots();
  return !index.is_being_replaced() && entries * slots_per_key < slots &&
         slots * sizeof(Reference) > Index::kEmptyExtents * catalog.pool().extent_bytes();
}

}  // namespace

SegmentSummary summarize(Catalog& catalog, ExtentId extent, UnixTime now) {
  const Pool& pool = catalog.pool();
  const Segments& segments = catalog.segments();
  const UsageEntry& usage_entry = segments.usage_entry(extent);
  SegmentSummary summary = {
      .extent = extent,
      .holds_items = pool.owner(extent).use == ExtentUse::segment,
      .is_open = pool.entry(extent).sealed_era == 0,
      .index_entries = usage_entry.usage.indexed_records(),
      .opened_era = pool.owner(extent).name,
      .next_large_expiry = usage_entry.usage.next_large_expiry(),
      .is_covered_by_flush_all = catalog.flush_all_rule().covers_segment(extent),
      .awaits_usage_scan = !usage_entry.is_counted(),
      .is_being_cleaned = pool.entry(extent).cleaning() != Cleaning::not_begun};
  if (summary.is_covered_by_flush_all) {
    summary.gain_bytes = pool.extent_bytes();
    return summary;
  }
  summary.is_counted = !summary.awaits_usage_scan;
  if (!summary.is_counted) return summary;

  const std::size_t written_bytes = pool.entry(extent).committed_bytes;
  summary.live_bytes = usage_entry.usage.live(now).bytes;
  summary.next_expiry = usage_entry.usage.next_expiry(now);
  const Sequence newest_tombstone = usage_entry.usage.newest_tombstone();
  if (newest_tombstone != 0 && !catalog.flush_all_rule().covers(newest_tombstone) &&
      era_of(newest_tombstone) >= segments.oldest_item_era(extent)) {
    summary.tombstone_bytes = usage_entry.usage.tombstone_bytes();
    summary.newest_tombstone_era = era_of(newest_tombstone);
  }
  // An unused end that was too short for the next record does not count as gain, since the copies
  // would leave such an end too.
  const bool was_sealed_early =
      !summary.is_open && written_bytes + segments.max_record_bytes() < pool.extent_bytes();
  const std::size_t taken_bytes = was_sealed_early ? pool.extent_bytes() : written_bytes;
  summary.gain_bytes =
      taken_bytes - std::min(taken_bytes, summary.live_bytes + summary.tombstone_bytes);
  const std::size_t worst_loss_bytes =
      usage_entry.usage.largest_record_bytes() * summary.live_bytes / pool.extent_bytes();
  const std::size_t loss_bytes = summary.is_open ? 0 : pool.extent_bytes() - taken_bytes;
  summary.packing_risk_bytes = worst_loss_bytes - std::min(worst_loss_bytes, loss_bytes);
  return summary;
}

const SegmentTable& Surveyor::update(UnixTime now) {
  // The era is read first, so that the next update notices a flush_all that comes during this one.
  const Era flush_all_era = catalog_.flush_all_rule().era();
  // If the time goes back, records that were left out as expired count again.
  const bool is_valid = flush_all_era_ == flush_all_era && now >= now_;
  flush_all_era_ = flush_all_era;
  now_ = now;
  if (!is_valid) {
    table_ = SegmentTable(catalog_.pool().table_rows());
    catalog_.segments().take_changed([](ExtentId) {});
    for (const ExtentId extent : catalog_.segments().list()) refresh(extent);
    return table_;
  }
  for (const ExtentId extent : table_.open_segments()) refresh(extent);
  catalog_.segments().take_changed([this](ExtentId extent) { refresh(extent); });
  for (const ExtentId extent : table_.with_expiry_by(now)) refresh(extent);
  refresh_tombstones();
  return table_;
}

void Surveyor::refresh(ExtentId extent) {
  if (!catalog_.pool().owner(extent).is_segment()) return table_.set(extent, std::nullopt);
  ++segments_summarized_;
  table_.set(extent, summarize(catalog_, extent, now_));
}

/// A segment's tombstones become garbage once they are older than every other segment of items.
void Surveyor::refresh_tombstones() {
  Era last_unneeded = std::numeric_limits<Era>::max();
  if (const std::vector<ExtentId> oldest = table_.oldest_with_items(1); !oldest.empty()) {
    // For the oldest segment itself it is the second oldest that counts, so it is always refreshed.
    refresh(oldest.front());
    last_unneeded = catalog_.pool().owner(oldest.front()).name - 1;
  }
  for (const ExtentId extent : table_.with_tombstones_up_to(last_unneeded)) refresh(extent);
}

Survey Surveyor::survey(UnixTime now) {
  const SegmentTotals& totals = update(now).totals();
  const std::size_t covered_bytes =
      totals.segments_covered_by_flush_all * catalog_.pool().extent_bytes();
  Survey survey = {.segment_count = totals.segments,
                   .is_usage_known = totals.segments_awaiting_usage_scan == 0,
                   .gain_bytes = totals.gain_bytes - covered_bytes,
                   .tombstone_bytes = totals.tombstone_bytes,
                   .packing_risk_bytes = totals.packing_risk_bytes,
                   .index_entries = totals.index_entries};
  const std::size_t counted_segments =
      totals.segments - totals.segments_covered_by_flush_all - totals.uncounted_segments;
  if (counted_segments >= kSampleSegments) {
    for (std::size_t* total : {&survey.gain_bytes, &survey.tombstone_bytes,
                               &survey.packing_risk_bytes, &survey.index_entries}) {
      *total += *total / counted_segments * totals.uncounted_segments;
    }
  }
  survey.gain_bytes += covered_bytes;
  survey.is_index_sparse = survey.is_usage_known && is_sparse(catalog_, survey.index_entries);
  return survey;
}

}  // namespace stillcached
