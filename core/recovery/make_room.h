/// Ways to win extents while there is no index.
///
/// Both require a single thread, and a purged log: one whose dead records and tombstones are all
/// void. Then every record is live, and none hides another.
#pragma once

#include "core/base/progress.h"
#include "core/log/log.h"

namespace stillcached {

/// Loses nothing.
void compact_purged_log(Log& log, const Reporter& report);

/// Evicts the oldest sixteenth. False if the log is empty.
bool evict_oldest_segments(Log& log);

}  // namespace stillcached
