#pragma once

#include <array>
#include <cstddef>

#include "core/catalog/catalog.h"
#include "core/log/segment_reader.h"

namespace stillcached {

struct WalkedRecord {
  Reference reference = kNoReference;
  Record record{nullptr};
  Key key;
  Hash index_hash = 0;
};

/// Calls `visit(const WalkedRecord&)` for each intact record that `reader` yields, a window at a
/// time, with the window's buckets prefetched and an epoch open.
///
/// When `visit` returns false, the epoch is left and `unblock()` may wait for what is missing. If
/// it returns true the same record is visited again; otherwise the walk ends, and returns false.
template <typename Visit, typename Unblock>
bool walk_segment(Catalog& catalog, EpochParticipant& participant, SegmentReader& reader,
                  Visit visit, const Unblock& unblock) {
  constexpr std::size_t kWindowRecords = 32;
  std::array<WalkedRecord, kWindowRecords> window;
  std::size_t filled = 0;
  std::size_t visited = 0;
  for (;;) {
    if (visited < filled && !unblock()) return false;
    const EpochGuard epoch(participant);
    if (visited == filled) {
      for (visited = filled = 0; filled < window.size(); ++filled) {
        const Reference reference = reader.next();
        if (reference == kNoReference) break;
        const Record record = catalog.segments().record(reference);
        const Key key = catalog.key(record.key());
        window[filled] = {reference, record, key, Catalog::index_hash(key, record)};
        catalog.index().prefetch_buckets(window[filled].index_hash);
      }
      if (filled == 0) return true;
    }
    while (visited < filled && visit(window[visited])) ++visited;
  }
}

/// For a `visit` that returns nothing, since nothing can hold it up.
template <typename Visit>
void walk_segment(Catalog& catalog, EpochParticipant& participant, SegmentReader& reader,
                  Visit visit) {
  const auto visit_and_go_on = [&visit](const WalkedRecord& walked) {
    visit(walked);
    return true;
  };
  walk_segment(catalog, participant, reader, visit_and_go_on, [] { return false; });
}

}  // namespace stillcached
