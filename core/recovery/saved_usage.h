/// Carries the segments' usage over a clean stop, so that the next start need not read the log to
/// count it. docs/pool-format.md has the layout.
///
/// The usage is written into the free extents, and its checksum into the root. The checksum covers
/// the era ceiling, which every start raises. So the usage is valid for one start only, and
/// whatever goes wrong with it costs only a usage scan.
///
/// Both functions require that no other thread uses the catalog.
#pragma once

#include "core/catalog/catalog.h"

namespace stillcached {

/// Saves the usage of the segments that are counted, if it is exact and there is room. Requires
/// that the log is sealed and the era ceiling final. The caller syncs the pool, and flushes the
/// root.
void save_usage(Catalog& catalog);

/// Restores what `save_usage` has saved, if that is intact. `era_ceiling` is the one that the pool
/// had before this start. Requires that no extent has changed hands since the stop.
void restore_usage(Catalog& catalog, Era era_ceiling);

}  // namespace stillcached
