#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "core/base/progress.h"
#include "core/catalog/catalog.h"

namespace stillcached {

/// The result of comparing the index with the log.
struct Agreement {
  std::uint64_t items = 0;          ///< in the index, and neither expired nor covered by a rule
  std::uint64_t lost_items = 0;     ///< live in the log, but missing from the index
  std::vector<std::string> faults;  ///< only the first few; empty if all is well
};

/// Checks an index against the log, for the check and the repair of a pool. It verifies the index's
/// own invariants, that each reference leads to an intact record, and that the index holds for each
/// key what the log says it should. It shares no code with a rebuild, so it also checks the result
/// of one.
///
/// Requires an open index, an undamaged log, and a single thread. Uses DRAM for each key that is in
/// the log but not in the index.
Agreement compare_index_with_log(Catalog& catalog, const Reporter& report);

}  // namespace stillcached
