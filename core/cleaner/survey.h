#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>

#include "core/catalog/catalog.h"
#include "core/cleaner/segment_table.h"

namespace stillcached {

/// A snapshot of the log's space, summed from the segments' usage, for the quota and the index.
/// Writes continue while it is taken, so it is exact only if there are none.
struct Survey {
  std::size_t segment_count = 0;
  bool is_usage_known = true;

  // Until the usage scan is complete, these totals are extrapolated from the counted segments.
  std::size_t gain_bytes = 0;
  std::size_t tombstone_bytes = 0;
  std::size_t packing_risk_bytes = 0;
  std::size_t index_entries = 0;  ///< includes items that have expired or that a rule covers

  /// So few of the index's slots are in use that it should be replaced by a smaller one.
  bool is_index_sparse = false;
};

/// Uses only the segment's usage and metadata, and reads no record.
SegmentSummary summarize(Catalog& catalog, ExtentId extent, UnixTime now);

/// Keeps a SegmentTable in step with the log. For the cleaner's thread.
///
/// An update summarizes only the segments whose summary may be out of date: the open ones, those
/// that Segments reports as changed, those in which items have expired, and those whose tombstones
/// are no longer needed. So its cost follows the number of changes, and not the size of the pool.
/// All segments are summarized only by the first update after a start, a rebuild or a flush_all.
class Surveyor {
 public:
  explicit Surveyor(Catalog& catalog) : catalog_(catalog) {}

  /// Brings the table up to date, and returns it.
  const SegmentTable& update(UnixTime now);
  /// Brings the table up to date, and returns a snapshot of its totals.
  Survey survey(UnixTime now);
  /// The table as of the last update.
  const SegmentTable& table() const { return table_; }

  /// Makes the next update summarize every segment.
  void start_over() { flush_all_era_.reset(); }

  /// How many summaries the updates have made, which is a measure of their work.
  std::uint64_t segments_summarized() const { return segments_summarized_; }

 private:
  void refresh(ExtentId extent);
  void refresh_tombstones();

  Catalog& catalog_;
  SegmentTable table_;
  /// The era of the flush_all rule that the table reflects. It is empty if the table is not valid.
  std::optional<Era> flush_all_era_;
  UnixTime now_ = 0;
  std::uint64_t segments_summarized_ = 0;
};

}  // namespace stillcached
