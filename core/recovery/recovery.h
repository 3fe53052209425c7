/// Brings the log and the index into agreement at a start, and closes them at a clean stop. Every
/// function here requires a single thread, and may be interrupted by a crash and run again.
#pragma once

#include "core/catalog/catalog.h"
#include "core/recovery/start_kind.h"
#include "core/recovery/start_plan.h"

namespace stillcached {

/// Upgrades the pool's format, and reopens or rebuilds the catalog's index. If the index survived,
/// this reads only the ends of the segments that were open. Throws PoolDamage if both the index and
/// the log prove to be damaged.
///
/// A later start does not trust a rebuilt index until `set_index_in_use` has been called.
StartKind recover(Catalog& catalog, const StartPlan& plan, const Reporter& report);

/// Durably records in the root that the index is in use, with this process's continuity token.
void set_index_in_use(const Pool& pool);

/// The part of `recover` for an index that survived. Throws IndexDamage.
void reopen_index(Catalog& catalog, const StartPlan& plan);

/// Replaces an index that was found damaged while in use. Otherwise like `recover`.
void rebuild_damaged_index(Catalog& catalog, const StartPlan& plan, const Reporter& report);

/// Voids the item records of every key that the open index does not have. Call it before a rebuild.
/// If damage made the index lose a key unnoticed, a delete of that key wrote no tombstone, and the
/// rebuild would bring the item back.
///
/// If the search for a key detects the damage, the key's items stay, since no request for that key
/// can have succeeded either.
void void_unindexed_items(Catalog& catalog, const Reporter& report, std::size_t thread_count = 1);

/// Makes the whole pool durable, so that the next start trusts its index on any machine.
void close_cleanly(Catalog& catalog);

}  // namespace stillcached
