#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "core/base/progress.h"
#include "core/catalog/catalog.h"

namespace stillcached {

struct Agreement {
  std::uint64_t items = 0;          ///< in the index, and neither expired nor flushed
  std::uint64_t lost_items = 0;     ///< that the log has, and the index does not
  std::vector<std::string> faults;  ///< a few of them; none if all is well
};

/// Verifies the index's own invariants, that each of its references is an intact record, and that
/// it holds of each key what the log says. It shares no code with a rebuild, and so checks that
/// too.
///
/// Requires an open index, an undamaged log, and a single thread. Takes DRAM for each key that the
/// log knows and the index does not.
Agreement compare_index_with_log(Catalog& catalog, const Reporter& report);

}  // namespace stillcached
