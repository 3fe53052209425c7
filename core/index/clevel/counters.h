#pragma once

#include "core/base/counter.h"
#include "core/base/cpu.h"

namespace stillcached::clevel {

/// Clevel's statistics. They change once per resize step or on rare paths, and are aligned so that
/// they share no cache line with data that every request reads.
struct alignas(kCacheLineBytes) Counters {
  SharedCounter levels_added;
  SharedCounter levels_dropped;
  /// A level was begun again, because the thread that was building it had stalled.
  SharedCounter rival_levels;
  SharedCounter resumed_rehashes;
  /// Passes over a draining level. Each level needs at least one.
  SharedCounter rehash_passes;
  SharedCounter moved_in_background;
  SharedCounter moved_by_writers;
  /// A move was abandoned because a request changed its source or took its reserved slot.
  SharedCounter cancelled_moves;
  /// A writer found its key in two slots, and cleared the source itself.
  SharedCounter helped_moves;
  /// A mover found the copy that was made before a crash.
  SharedCounter adopted_copies;
  SharedCounter moves_without_room;
  /// An insert took the slot of a tentative entry.
  SharedCounter overwritten_reservations;
  /// An insert was refused so that its writer would help a rehash that had fallen behind.
  SharedCounter deferred_inserts;
  SharedCounter repeated_searches;
  SharedCounter repeated_writes;
};

}  // namespace stillcached::clevel
