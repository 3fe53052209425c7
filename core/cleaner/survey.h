#pragma once

#include <cstddef>
#include <vector>

#include "core/catalog/catalog.h"
#include "core/cleaner/plan.h"

namespace stillcached {

/// A snapshot of the log's space, summed from the segments' usage, which the cleaner plans from.
/// Writes continue while it is taken, so it is exact only if there are none.
struct Survey {
  std::vector<SegmentSummary> segments;  ///< oldest first
  std::size_t counted_segments = 0;
  bool is_usage_known = true;

  // Until the usage scan is complete, these totals are extrapolated from the counted segments.
  std::size_t gain_bytes = 0;
  std::size_t tombstone_bytes = 0;
  std::size_t packing_risk_bytes = 0;
  std::size_t index_entries = 0;  ///< includes items expired, or hidden by a flush command

  /// So few of the index's slots are in use that it should be replaced by a smaller one.
  bool is_index_sparse = false;
};

// These use only the segments' usage and metadata, and read no record.
SegmentSummary summarize(Catalog& catalog, ExtentId extent, UnixTime now);
Survey survey_log(Catalog& catalog, UnixTime now);

}  // namespace stillcached
