/// Frees extents during a rebuild, when the new index does not fit and the cleaner, which needs an
/// index, cannot run.
///
/// Both functions require a single thread, and a purged log: one whose dead records and tombstones
/// have all been voided. In such a log every record is live, and none hides another.
#pragma once

#include "core/base/progress.h"
#include "core/log/log.h"

namespace stillcached {

/// Compacts the segments that have space to gain. No item is lost.
void compact_purged_log(Log& log, const Reporter& report);

/// Evicts the oldest sixteenth of the segments. Returns false if the log is empty.
bool evict_oldest_segments(Log& log);

}  // namespace stillcached
