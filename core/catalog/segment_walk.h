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

/// Walks a segment for a caller that looks up its records in the index. Calls `visit(const
/// WalkedRecord&)` for each intact record that `reader` yields. Records are read a window at a
/// time, their index buckets are prefetched, and `visit` runs inside an epoch.
///
/// `visit` returns false if it cannot proceed yet. The walk then leaves the epoch and calls
/// `unblock()`, which may wait. If `unblock` returns true, the same record is visited again.
/// Otherwise the walk ends and returns false.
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

/// The same walk, for a `visit` that never has to wait and so returns nothing.
template <typename Visit>
void walk_segment(Catalog& catalog, EpochParticipant& participant, SegmentReader& reader,
                  Visit visit) {
  const auto visit_and_go_on = [&visit](const WalkedRecord& walked) {
    visit(walked);
    return true;
  };
  walk_segment(catalog, participant, reader, visit_and_go_on, [] { return false; });
}

/// Calls `visit(Record)` for each item in the segment that a client could read at `now`.
template <typename Visit>
void for_each_visible_item(Catalog& catalog, EpochParticipant& participant, ExtentId extent,
                           UnixTime now, Visit visit) {
  SegmentReader reader(catalog.pool(), extent);
  walk_segment(catalog, participant, reader, [&](const WalkedRecord& walked) {
    if (walked.record.is_item() && catalog.is_visible(walked.record, now) &&
        catalog.index().holds(walked.index_hash, walked.reference)) {
      visit(walked.record);
    }
  });
}

}  // namespace stillcached
