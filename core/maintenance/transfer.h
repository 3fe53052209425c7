#pragma once

#include <cstdint>

#include "core/store.h"

namespace stillcached {

struct Transferred {
  std::uint64_t items = 0;    ///< that were live in the source
  std::uint64_t evicted = 0;  ///< of those, how many were dropped for lack of room
};

/// Carries the era ceiling and the time of `old` over to the pool that replaces it, so that no CAS
/// id of the old pool is issued again, and time does not go back. Requires that `fresh` was never
/// opened. `old` may be damaged: each of its words is checked.
void inherit_era_and_time(const PoolRoot& old, const Pool& fresh);

/// Copies the live items of `source`, oldest first and with their CAS ids, into a pool that was
/// never opened, and then closes that pool. If they do not all fit, the oldest are evicted; under
/// WhenFull::refuse it throws instead. Requires that no other thread uses the source.
Transferred transfer_items(Store& source, const Pool& target_pool, const Clock& clock,
                           const StoreOptions& options);

}  // namespace stillcached
