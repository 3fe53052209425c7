#include "core/cleaner/segment_table.h"

#include <algorithm>
#include <functional>
#include <iterator>

namespace stillcached {
namespace {

/// Adds a segment to the totals or takes it out of them, as `operation` is plus or minus.
template <typename Operation>
void apply_to_totals(SegmentTotals& totals, const SegmentSummary& segment, Operation operation) {
  const auto apply = [&](std::size_t& total, std::size_t amount) {
    total = operation(total, amount);
  };
  apply(totals.segments, 1);
  if (!segment.is_counted) apply(totals.uncounted_segments, 1);
  if (segment.is_covered_by_flush_all) apply(totals.segments_covered_by_flush_all, 1);
  if (segment.awaits_usage_scan) apply(totals.segments_awaiting_usage_scan, 1);
  if (segment.is_counted && !segment.is_open) {
    apply(totals.sampled_segments, 1);
    apply(totals.sampled_live_bytes, segment.live_bytes);
  }
  apply(totals.tombstone_bytes, segment.tombstone_bytes);
  apply(totals.gain_bytes, segment.gain_bytes);
  apply(totals.packing_risk_bytes, segment.packing_risk_bytes);
  apply(totals.index_entries, segment.index_entries);
}

/// Returns the first segments of an order: at most `count`, and none with a key above `last_key`.
template <typename Order>
std::vector<ExtentId> front_of(const Order& order, std::size_t count = SIZE_MAX,
                               std::uint64_t last_key = UINT64_MAX) {
  std::vector<ExtentId> extents;
  for (const auto& [key, extent] : order) {
    if (extents.size() == count || key > last_key) break;
    extents.push_back(extent);
  }
  return extents;
}

}  // namespace

void SegmentTable::set(ExtentId extent, const std::optional<SegmentSummary>& summary) {
  std::optional<SegmentSummary>& known = summaries_[extent];
  if (known == summary) return;
  if (known) apply_to_totals(totals_, *known, std::minus());
  if (summary) apply_to_totals(totals_, *summary, std::plus());
  sealed_by_gain_.set(extent, summary && !summary->is_open ? gain_rank_of(*summary) : GainRank());
  update_halves(known, summary);

  // A segment is in an order, under `key`, while its `condition` is true or not zero.
  static_assert(kNever == 0);
  const auto update = [&](Order& order, auto condition, auto key) {
    const bool was_in = known && static_cast<bool>((*known).*condition);
    const bool is_in = summary && static_cast<bool>((*summary).*condition);
    if (was_in && is_in && (*known).*key == (*summary).*key) return;
    if (was_in) order.erase({(*known).*key, extent});
    if (is_in) order.emplace((*summary).*key, extent);
  };
  using Summary = SegmentSummary;
  update(with_items_, &Summary::holds_items, &Summary::opened_era);
  update(open_, &Summary::is_open, &Summary::opened_era);
  update(being_cleaned_, &Summary::is_being_cleaned, &Summary::opened_era);
  update(by_expiry_, &Summary::next_expiry, &Summary::next_expiry);
  update(by_large_expiry_, &Summary::next_large_expiry, &Summary::next_large_expiry);
  update(by_newest_tombstone_, &Summary::tombstone_bytes, &Summary::newest_tombstone_era);
  known = summary;
}

void SegmentTable::update_halves(const std::optional<SegmentSummary>& before,
                                 const std::optional<SegmentSummary>& after) {
  if (before && after && before->opened_era == after->opened_era) return;
  if (before) {
    older_half_.erase({before->opened_era, before->extent});
    newer_half_.erase({before->opened_era, before->extent});
  }
  if (after) {
    const Order::value_type age = {after->opened_era, after->extent};
    const bool is_older = !older_half_.empty() && age < *older_half_.rbegin();
    (is_older ? older_half_ : newer_half_).insert(age);
  }
  while (older_half_.size() > totals_.segments / 2) {
    newer_half_.insert(older_half_.extract(std::prev(older_half_.end())));
  }
  while (older_half_.size() < totals_.segments / 2) {
    older_half_.insert(newer_half_.extract(newer_half_.begin()));
  }
}

SegmentTable::GainRank SegmentTable::gain_rank_of(const SegmentSummary& summary) {
  return {summary.gain_bytes, ~summary.opened_era};
}

std::vector<ExtentId> SegmentTable::sealed_with_most_gain(std::size_t count,
                                                          std::size_t least_gain_bytes) const {
  const std::vector<std::size_t> positions = sealed_by_gain_.top(count, {least_gain_bytes, 0});
  return {positions.begin(), positions.end()};
}

std::vector<ExtentId> SegmentTable::open_with_most_gain(std::size_t count,
                                                        std::size_t least_gain_bytes) const {
  // Each head has at most one open segment, so there are few to sort.
  const auto rank = [this](ExtentId extent) {
    const std::optional<SegmentSummary>& summary = find(extent);
    return summary ? gain_rank_of(*summary) : GainRank();
  };
  std::vector<ExtentId> extents = open_segments();
  std::erase_if(extents, [&](ExtentId extent) { return rank(extent).first < least_gain_bytes; });
  std::ranges::sort(extents, std::greater(), rank);
  extents.resize(std::min(extents.size(), count));
  return extents;
}

std::vector<ExtentId> SegmentTable::oldest_with_items(std::size_t count) const {
  return front_of(with_items_, count);
}

std::vector<ExtentId> SegmentTable::open_segments() const { return front_of(open_); }

std::vector<ExtentId> SegmentTable::being_cleaned() const { return front_of(being_cleaned_); }

std::optional<ExtentId> SegmentTable::open_with_items_in_older_half() const {
  for (const Order::value_type& age : open_) {
    if (older_half_.contains(age) && with_items_.contains(age)) return age.second;
  }
  return std::nullopt;
}

std::vector<ExtentId> SegmentTable::with_expiry_by(UnixTime now) const {
  return front_of(by_expiry_, SIZE_MAX, now);
}

std::vector<ExtentId> SegmentTable::with_large_expiry_by(UnixTime now) const {
  return front_of(by_large_expiry_, SIZE_MAX, now);
}

std::vector<ExtentId> SegmentTable::with_tombstones_up_to(Era era) const {
  return front_of(by_newest_tombstone_, SIZE_MAX, era);
}

}  // namespace stillcached
