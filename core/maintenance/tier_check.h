#pragma once

#include <cstdint>

#include "core/base/progress.h"
#include "core/catalog/catalog.h"

namespace stillcached {

struct TierFindings {
  std::uint64_t items = 0;
  /// Those whose file is missing, or whose value is damaged or cannot be read. A server would miss
  /// them.
  std::uint64_t unreadable_items = 0;
};

/// Reads back the value of each visible stub, from the files at the paths that the pool remembers.
/// Requires an open index, and a single thread.
TierFindings check_tier(Catalog& catalog, const Reporter& report);

}  // namespace stillcached
