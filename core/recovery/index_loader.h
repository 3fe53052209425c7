#pragma once

#include <optional>

#include "core/catalog/segment_walk.h"

namespace stillcached {

/// Enters the records of a segment into an index that is being rebuilt. Used by one thread; unless
/// that is alone, it takes the keys' locks.
///
/// For each key, the record with the highest sequence number wins. Segments overlap in time, and
/// the cleaner's copies keep their numbers, so the order of reading settles nothing by itself.
class IndexLoader {
 public:
  IndexLoader(Catalog& catalog, bool is_alone)
      : catalog_(catalog), is_alone_(is_alone), participant_(catalog.epochs()) {}

  /// Calls `visit(const WalkedRecord&)` for each record, and again after growing the index if that
  /// returns false. False if the index has run out of room.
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

  // For a `visit`.
  bool load(const WalkedRecord& walked);
  /// For a large item, once all pieces are in.
  bool load_if_whole(const WalkedRecord& walked);
  bool apply_tombstone(const WalkedRecord& walked);

 private:
  bool supersedes(const WalkedRecord& walked, Reference rival) const;
  bool squeeze_in(Reference reference);
  bool grow_index();

  Catalog& catalog_;
  const bool is_alone_;
  EpochParticipant participant_;
  ResizeOutcome obstacle_ = ResizeOutcome::idle;
  bool was_refused_ = false;
};

}  // namespace stillcached
