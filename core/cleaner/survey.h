#pragma once

#include <cstddef>
#include <vector>

#include "core/catalog/catalog.h"
#include "core/cleaner/plan.h"

namespace stillcached {

/// The state of the log, as its tallies tell it. Writers go on while it is taken, so it is exact
/// only if there are none.
struct Survey {
  std::vector<SegmentSummary> segments;  ///< oldest first
  std::size_t counted_segments = 0;
  bool is_usage_known = true;

  // Until the census is complete, the segments that it has counted stand for the others.
  std::size_t gain_bytes = 0;
  std::size_t tombstone_bytes = 0;
  std::size_t packing_risk_bytes = 0;
  std::size_t index_entries = 0;  ///< expired and flushed ones included

  /// So few of its slots are in use that it should be replaced by a smaller one.
  bool is_index_sparse = false;
};

// These read no record.
SegmentSummary summarize(Catalog& catalog, ExtentId extent, UnixTime now);
Survey survey_log(Catalog& catalog, UnixTime now);

}  // namespace stillcached
