#pragma once

#include <optional>
#include <string_view>

#include "core/catalog/catalog.h"
#include "core/log/recovery/start_kind.h"

namespace stillcached {

/// Opens the catalog's index, with `wanted_engine` or else the pool's own, and brings log and index
/// into agreement. Where the index survived this reads only the ends of the segments that were
/// open. Requires a single thread; may be cut short and run again.
StartKind recover(Catalog& catalog, std::optional<std::string_view> wanted_engine);

/// Makes the whole pool durable, so that the next start trusts its index on any machine.
/// Requires a single thread.
void close_cleanly(Catalog& catalog);

}  // namespace stillcached
