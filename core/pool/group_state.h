/// Reads and writes the root's GroupState. It is too large for one store, so the root has two
/// copies, each with a checksum. The first counts if it is intact, and otherwise the second.
#pragma once

#include <optional>

#include "core/pool/pool.h"

namespace stillcached {

/// Returns nothing if both copies are damaged.
std::optional<GroupState> load_group_state(const PoolRoot& root);

/// Durable on return. A crash leaves the old state or the new one. One thread at a time, outside
/// any epoch.
void store_group_state(const Pool& pool, const GroupState& new_state);

/// For a pool that was left open and is not continuous. Requires an intact state.
void note_possibly_lost_writes(const Pool& pool);

/// For a pool that is about to lose items, by a repair or otherwise. It must not pass for a whole
/// copy of its group's items any more. If it `loses_all`, it leaves the group, so that it cannot
/// empty its replicas. `old` is the root that has its state so far, and may be damaged.
void note_lost_items(const PoolRoot& old, const Pool& pool, bool loses_all);

}  // namespace stillcached
