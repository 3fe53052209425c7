#pragma once

#include <cstdint>

#include "core/store.h"

namespace stillcached {

struct Transferred {
  std::uint64_t items = 0;    ///< that were live in the source
  std::uint64_t evicted = 0;  ///< of those, for lack of room
};

/// Gives a pool that was never opened what a successor owes to `old`: no CAS id of the old pool is
/// issued again, and its time does not go back. Takes nothing in the old root on trust.
void carry_on_from(const PoolRoot& old, const Pool& fresh);

/// Copies the live items of `source`, oldest first and with their CAS ids, into a pool that was
/// never opened, and closes that. Where they do not fit the oldest are evicted; under
/// WhenFull::refuse it throws instead. Requires that no other thread uses the source.
Transferred transfer_items(Store& source, const Pool& target_pool, const Clock& clock,
                           const StoreOptions& options);

}  // namespace stillcached
