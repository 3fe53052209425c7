/// Brings log and index into agreement. All of this requires a single thread, and may be cut short
/// and run again.
#pragma once

#include "core/catalog/catalog.h"
#include "core/recovery/start_kind.h"
#include "core/recovery/start_plan.h"

namespace stillcached {

/// Upgrades the pool's format and opens the catalog's index. Where that survived, this reads only
/// the ends of the segments that were open. Throws PoolDamage if the index proves damaged and the
/// log is too.
///
/// An index that was rebuilt is not trusted by a later start until `set_index_in_use`.
StartKind recover(Catalog& catalog, const StartPlan& plan, const Reporter& report);

void set_index_in_use(const Pool& pool);

/// The part of `recover` for an index that survived. Throws IndexDamage.
void reopen_index(Catalog& catalog, const StartPlan& plan);

/// Replaces an index that was found damaged while in use. Otherwise like `recover`.
void rebuild_damaged_index(Catalog& catalog, const StartPlan& plan, const Reporter& report);

/// Voids the items of each key that the open index says is absent. Where damage has made it lose a
/// key unnoticed, a delete of that key has written no tombstone, and a rebuild would bring it back.
/// Where the damage shows, no request has got past it, and the items stay.
void void_unindexed_items(Catalog& catalog, const Reporter& report);

/// Makes the whole pool durable, so that the next start trusts its index on any machine.
void close_cleanly(Catalog& catalog);

}  // namespace stillcached
