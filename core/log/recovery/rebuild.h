#pragma once

#include <string_view>

#include "core/catalog/catalog.h"

namespace stillcached {

/// Throws the pool's index away and builds one of `engine` from the log alone. If the pool has no
/// room for it, the oldest items are dropped; under WhenFull::refuse it throws instead, and the log
/// keeps them. Requires a single thread.
void rebuild_index(Catalog& catalog, std::string_view engine);

}  // namespace stillcached
