#include "core/cleaner/survey.h"

#include <algorithm>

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
  SegmentSummary summary = {.extent = extent,
                            .holds_items = pool.owner(extent).use == ExtentUse::segment,
                            .is_open = pool.entry(extent).sealed_era == 0};
  if (catalog.flush_all_rule().covers_segment(extent)) {
    summary.gain_bytes = pool.extent_bytes();
    return summary;
  }
  const UsageEntry& usage_entry = segments.usage_entry(extent);
  summary.is_counted = usage_entry.is_counted();
  if (!summary.is_counted) return summary;

  const std::size_t written_bytes = pool.entry(extent).committed_bytes;
  summary.live_bytes = usage_entry.usage.live(now).bytes;
  const Sequence newest_tombstone = usage_entry.usage.newest_tombstone();
  if (newest_tombstone != 0 && !catalog.flush_all_rule().covers(newest_tombstone) &&
      era_of(newest_tombstone) >= segments.oldest_item_era(extent)) {
    summary.tombstone_bytes = usage_entry.usage.tombstone_bytes();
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

Survey survey_log(Catalog& catalog, UnixTime now) {
  Survey survey;
  std::size_t flushed_bytes = 0;
  std::size_t uncounted_segments = 0;
  const std::vector<ExtentId> extents = catalog.segments().list();
  survey.segments.reserve(extents.size());
  for (const ExtentId extent : extents) {
    const SegmentSummary& summary = survey.segments.emplace_back(summarize(catalog, extent, now));
    const UsageEntry& usage_entry = catalog.segments().usage_entry(extent);
    survey.is_usage_known = survey.is_usage_known && usage_entry.is_counted();
    survey.index_entries += usage_entry.usage.indexed_records();
    if (catalog.flush_all_rule().covers_segment(extent)) {
      flushed_bytes += summary.gain_bytes;
    } else if (summary.is_counted) {
      ++survey.counted_segments;
      survey.gain_bytes += summary.gain_bytes;
      survey.tombstone_bytes += summary.tombstone_bytes;
      survey.packing_risk_bytes += summary.packing_risk_bytes;
    } else {
      ++uncounted_segments;
    }
  }
  if (survey.counted_segments >= kSampleSegments) {
    for (std::size_t* total : {&survey.gain_bytes, &survey.tombstone_bytes,
                               &survey.packing_risk_bytes, &survey.index_entries}) {
      *total += *total / survey.counted_segments * uncounted_segments;
    }
  }
  survey.gain_bytes += flushed_bytes;
  survey.is_index_sparse = survey.is_usage_known && is_sparse(catalog, survey.index_entries);
  return survey;
}

}  // namespace stillcached
