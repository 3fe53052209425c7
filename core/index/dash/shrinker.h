#pragma once

#include <atomic>
#include <mutex>
#include <vector>

#include "core/index/dash/directory.h"
#include "core/index/dash/segment_tree.h"
#include "core/index/engine.h"

namespace stillcached::dash {

/// Merges sparse segments, and gives the extents that they leave back to the pool. Thread-safe.
///
/// Splits are undone in the reverse of their order, so the nodes that fall free are at the ends of
/// the lanes and none has to be moved. A round of merges holds all lanes until no route to a merged
/// node is left, in the directory or in a thread's hands. So no split can reuse one too early.
class Shrinker {
 public:
  Shrinker(const IndexContext& context, SegmentTree& tree, Directory& directory)
      : epochs_(context.epochs),
        resize_wanted_(context.resize_wanted),
        least_nodes_(context.space.extent_bytes() / sizeof(Node)),
        tree_(tree),
        directory_(directory) {}

  /// Asks for a round if the erase has left the segment nearly empty.
  void note_erase(Hash hash, const Segment& segment) {
    // A quarter of the keys, by two bits that choose nothing else.
    if ((hash >> Probe::kFingerprintBits & 3) == 0) examine(segment, Probe::of(hash).home);
  }

  bool has_work() const { return is_wanted_ || tree_.nodes().is_shrinking(); }

  /// One bounded step. While a split waits for a lane, no round begins, and one under way ends.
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

  std::mutex mutex_;  ///< only ever tried, since its holder flushes
  Phase phase_ = Phase::resting;
  Epochs::Ticket ticket_{};  ///< must have passed before the phase begins
  std::vector<HashRange> merged_;
};

}  // namespace stillcached::dash
