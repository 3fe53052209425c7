#pragma once

#include <string_view>

#include "core/base/progress.h"
#include "core/catalog/catalog.h"
#include "core/log/recovery/start_kind.h"

namespace stillcached {

/// Throws the pool's index away and builds one of `engine` from the log alone. If the pool has no
/// room for it even when compacted, the oldest items are evicted; under WhenFull::refuse it throws
/// instead, and the log keeps them. Requires a single thread, and sealed segments.
StartKind rebuild_index(Catalog& catalog, std::string_view engine, const Reporter& report);

}  // namespace stillcached
