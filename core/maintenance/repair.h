#pragma once

#include "core/base/clock.h"
#include "core/base/progress.h"
#include "core/log/eras.h"
#include "core/pool/pool.h"

namespace stillcached {

/// What becomes of the items that a lost record may have deleted or replaced.
enum class OlderItems { drop, keep };

/// Returns a clock stopped at the time when the pool was last served. The check and the repair use
/// it, so that neither shortens the pool's downtime.
StoppedClock clock_at_last_run(const Pool& pool);

/// Makes the metadata and the log sound, and leaves the index to be rebuilt. Requires a pool that
/// nobody else uses. A repair that is cut short can be run again.
///
/// Returns the newest era that may have lost a record, or zero.
Era repair_log(const Pool& pool, OlderItems older, const Reporter& report);

/// Returns a value to replace a damaged era ceiling: well above every era that can still be read
/// from the pool's metadata.
Era guess_ceiling(const Pool& pool);

}  // namespace stillcached
