#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "core/base/progress.h"
#include "core/catalog/catalog.h"

namespace stillcached {

struct TierFindings {
  /// The items of one file that a server would miss.
  struct Loss {
    std::string path;
    std::string cause;
    std::uint64_t items = 0;
  };

  std::uint64_t items = 0;
  std::vector<Loss> losses;
};

/// Reads back the value of each visible stub, from the files at the paths that the pool remembers.
/// Requires an open index, and a single thread.
TierFindings check_tier(Catalog& catalog, const Reporter& report);

}  // namespace stillcached
