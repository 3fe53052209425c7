#pragma once

#include <string_view>

#include "core/base/progress.h"
#include "core/catalog/catalog.h"
#include "core/recovery/start_kind.h"

namespace stillcached {

/// Throws the pool's index away and builds one of `engine` from the log alone. If the pool has no
/// room for it even when compacted, the oldest items are evicted; under WhenFull::refuse it throws
/// instead, and the log keeps them. Requires sealed segments, and that no other thread works.
StartKind rebuild_index(Catalog& catalog, std::string_view engine, std::size_t thread_count,
                        const Reporter& report);

}  // namespace stillcached
