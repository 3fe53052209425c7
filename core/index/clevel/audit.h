#pragma once

#include "core/index/clevel/level_list.h"
#include "core/index/engine.h"

namespace stillcached::clevel {

/// Checks every slot against the invariants in clevel_index.h, in constant memory. Requires that no
/// other thread uses the levels.
IndexAudit audit(const LevelList& levels, const ReferenceHasher& hasher);

}  // namespace stillcached::clevel
