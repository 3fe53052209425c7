#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <set>
#include <utility>
#include <vector>

#include "core/base/clock.h"
#include "core/cleaner/tournament_tree.h"
#include "core/log/record.h"
#include "core/pool/format.h"

namespace stillcached {

/// What the cleaner knows about one segment.
struct SegmentSummary {
  ExtentId extent = 0;
  bool holds_items = true;
  bool is_open = false;
  bool is_counted = true;  ///< otherwise the four figures below are unknown, and zero
  std::size_t live_bytes = 0;
  std::size_t tombstone_bytes = 0;  ///< of tombstones that may still hide an older record
  std::size_t gain_bytes = 0;       ///< the space that compacting it would free
  /// How much more space would be wasted at the ends of segments if this segment's records were
  /// packed in the worst way.
  std::size_t packing_risk_bytes = 0;
  std::size_t index_entries = 0;  ///< includes items that have expired or that a rule covers

  Era opened_era = 0;
  Era newest_tombstone_era = 0;         ///< zero unless there are `tombstone_bytes`
  UnixTime next_expiry = kNever;        ///< when `live_bytes` will next fall by itself
  UnixTime next_large_expiry = kNever;  ///< see SegmentUsage::next_large_expiry
  /// A flush_all covers the whole segment. It then counts as all gain, whatever its usage is.
  bool is_covered_by_flush_all = false;
  bool awaits_usage_scan = false;
  bool is_being_cleaned = false;

  bool operator==(const SegmentSummary&) const = default;
};

/// Sums over the summaries of all segments.
struct SegmentTotals {
  std::size_t segments = 0;
  std::size_t uncounted_segments = 0;
  std::size_t segments_covered_by_flush_all = 0;
  std::size_t segments_awaiting_usage_scan = 0;
  /// The segments that are both sealed and counted, and their live bytes.
  std::size_t sampled_segments = 0;
  std::size_t sampled_live_bytes = 0;
  std::size_t tombstone_bytes = 0;
  std::size_t gain_bytes = 0;
  std::size_t packing_risk_bytes = 0;
  std::size_t index_entries = 0;

  bool operator==(const SegmentTotals&) const = default;
};

/// Holds a summary of each segment, with running totals and the orders in which the cleaner wants
/// segments. No call goes through all the segments. The Surveyor keeps the table up to date, and
/// `plan_cleaning` chooses from it. Not thread-safe.
class SegmentTable {
 public:
  /// Every extent's number must be below `extent_count`.
  explicit SegmentTable(std::size_t extent_count = 0)
      : summaries_(extent_count), sealed_by_gain_(extent_count) {}

  /// Replaces what is known about an extent. An empty `summary` means that it is no segment.
  void set(ExtentId extent, const std::optional<SegmentSummary>& summary);
  const std::optional<SegmentSummary>& find(ExtentId extent) const { return summaries_[extent]; }

  const SegmentTotals& totals() const { return totals_; }

  /// The largest gain of a sealed segment.
  std::size_t best_gain_bytes() const { return sealed_by_gain_.largest().first; }
  /// These two return up to `count` segments that would gain at least `least_gain_bytes`, which
  /// must not be zero. The largest gain comes first and, among equal gains, the oldest segment.
  std::vector<ExtentId> sealed_with_most_gain(std::size_t count,
                                              std::size_t least_gain_bytes) const;
  std::vector<ExtentId> open_with_most_gain(std::size_t count, std::size_t least_gain_bytes) const;

  // These return the oldest segment first.
  std::vector<ExtentId> oldest_with_items(std::size_t count) const;
  std::vector<ExtentId> open_segments() const;
  std::vector<ExtentId> being_cleaned() const;

  /// Returns the oldest open segment of items, if it is among the older half of all segments.
  std::optional<ExtentId> open_with_items_in_older_half() const;

  // These return the segments in the order of the time or era that they are chosen by.
  std::vector<ExtentId> with_expiry_by(UnixTime now) const;
  std::vector<ExtentId> with_large_expiry_by(UnixTime now) const;
  /// Returns the segments that have `tombstone_bytes`, but no tombstone from after `era`.
  std::vector<ExtentId> with_tombstones_up_to(Era era) const;

 private:
  /// Segments in the order of an era or a time.
  using Order = std::set<std::pair<std::uint64_t, ExtentId>>;
  /// A segment's gain, and then a number that is the larger the older the segment is.
  using GainRank = std::pair<std::size_t, Era>;

  static GainRank gain_rank_of(const SegmentSummary& summary);
  void update_halves(const std::optional<SegmentSummary>& before,
                     const std::optional<SegmentSummary>& after);

  std::vector<std::optional<SegmentSummary>> summaries_;
  SegmentTotals totals_;
  TournamentTree<GainRank> sealed_by_gain_;
  // These five are ordered by the era in which a segment was opened.
  Order older_half_;
  Order newer_half_;  ///< has the middle segment if the number of segments is odd
  Order with_items_;
  Order open_;
  Order being_cleaned_;
  Order by_expiry_;
  Order by_large_expiry_;
  Order by_newest_tombstone_;
};

}  // namespace stillcached
