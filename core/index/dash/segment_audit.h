#pragma once

#include "core/index/dash/segment.h"
#include "core/index/engine.h"

namespace stillcached::dash {

/// Counts the keys of a segment that should hold the hashes whose top `depth` bits are those of
/// `prefix`, and reports whatever is wrong in it. Requires that nobody writes to it.
void audit_segment(const Segment& segment, Hash prefix, unsigned depth,
                   const ReferenceHasher& hasher, IndexAudit& audit);

}  // namespace stillcached::dash
