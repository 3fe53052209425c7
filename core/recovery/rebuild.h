#pragma once

#include <string_view>

#include "core/base/progress.h"
#include "core/catalog/catalog.h"
#include "core/recovery/start_kind.h"

namespace stillcached {

/// Discards the pool's index, and builds a new one of `engine` from the log alone. If the pool has
/// no room for the index even after the log is compacted, the oldest items are evicted. Under
/// WhenFull::refuse it throws instead, and the items stay in the log.
///
/// Requires that every segment is sealed, and that no other thread uses the catalog.
StartKind rebuild_index(Catalog& catalog, std::string_view engine, std::size_t thread_count,
                        const Reporter& report);

}  // namespace stillcached
