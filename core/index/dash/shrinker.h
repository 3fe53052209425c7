#pragma once

#include <atomic>
#include <mutex>
#include <vector>

#include "core/index/dash/directory.h"
#include "core/index/dash/segment_tree.h"
#include "core/index/engine.h"

namespace stillcached::dash {

/// Shrinks a Dash index after erases: merges sparse segments, and returns the extents that become
/// unused to the pool. Thread-safe.
///
/// Splits are undone newest first, so the freed nodes are at the ends of the lanes and no node has
/// to be moved. Merges are done in rounds. A round holds all lanes until neither the directory nor
/// any thread has a route to a merged node, so that no split can reuse such a node too early.
class Shrinker {
 public:
  Shrinker(const IndexContext& context, SegmentTree& tree, Directory& directory)
      : epochs_(context.epochs),
        resize_wanted_(context.resize_wanted),
        least_nodes_(context.space.extent_bytes() / sizeof(Node)),
        tree_(tree),
        directory_(directory) {}

  /// Requests a round of merges if the erase has left the segment nearly empty.
  void note_erase(Hash hash, const Segment& segment) {
    // Only a quarter of the erases check, chosen by two hash bits that are used for nothing else.
    if ((hash >> Probe::kFingerprintBits & 3) == 0) examine(segment, Probe::of(hash).home);
  }

  bool has_work() const { return is_wanted_ || tree_.nodes().is_shrinking(); }

  /// Does one bounded step. If a split is waiting for a lane, no round begins, and a round in
  /// progress stops merging.
  ResizeOutcome step(bool split_waits);

 private:
  enum class Phase { resting, merging, forgetting, trimming };

  void examine(const Segment& segment, unsigned home);
  ResizeOutcome begin_round();
  ResizeOutcome merge_one(bool split_waits);
  void forget_some();
  void enter_after_epoch(Phase phase);

  Epochs& epochs_;
  Doorbell& resize_wanted_;
  const std::size_t least_nodes_;
  SegmentTree& tree_;
  Directory& directory_;
  std::atomic<bool> is_wanted_{false};

  std::mutex mutex_;  ///< only taken with try_lock, since its holder flushes cache lines
  Phase phase_ = Phase::resting;
  Epochs::Ticket ticket_{};  ///< must have passed before the phase begins
  std::vector<HashRange> merged_;
};

}  // namespace stillcached::dash
