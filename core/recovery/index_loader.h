#pragma once

#include <optional>

#include "core/catalog/segment_walk.h"

namespace stillcached {

/// Loads the records of a segment into an index that is being rebuilt. Each loader is used by one
/// thread. It takes the key locks, unless `is_alone` says that no other thread is loading.
///
/// For each key, the record with the highest sequence number wins. The order of reading cannot
/// decide that, since segments overlap in time, and the cleaner's copies keep their numbers.
class IndexLoader {
 public:
  IndexLoader(Catalog& catalog, bool is_alone)
      : catalog_(catalog), is_alone_(is_alone), participant_(catalog.epochs()) {}

  /// Calls `visit(const WalkedRecord&)` for each record. If `visit` returns false, grows the index
  /// and calls it again for the same record. Returns false if the index has run out of room.
  template <typename Visit>
  bool walk(ExtentId extent, Visit visit) {
    SegmentReader reader(catalog_.pool(), extent);
    const auto visit_locked = [&](const WalkedRecord& walked) {
      std::optional<KeyLocks::Guard> lock;
      if (!is_alone_) lock.emplace(catalog_.locks(), walked.key.hash);
      return visit(walked);
    };
    return walk_segment(catalog_, participant_, reader, visit_locked,
                        [this] { return grow_index(); });
  }

  // The next three are for `visit` to call. They return false if the index refused the record.
  bool load(const WalkedRecord& walked);
  /// Loads a large item if it has all its pieces, and voids it otherwise. Requires that all pieces
  /// in the log have been loaded.
  bool load_if_whole(const WalkedRecord& walked);
  bool apply_tombstone(const WalkedRecord& walked);

 private:
  bool supersedes(const WalkedRecord& walked, Reference rival) const;
  bool squeeze_in(Reference reference);
  bool grow_index();

  Catalog& catalog_;
  const bool is_alone_;
  EpochParticipant participant_;
  InsertOutcome last_insert_ = InsertOutcome::done;
  bool was_refused_ = false;
};

}  // namespace stillcached
