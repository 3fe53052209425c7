#pragma once

#include <atomic>
#include <cstdint>

#include "core/base/anonymous_memory.h"
#include "core/index/dash/layout.h"
#include "core/index/dash/merge.h"
#include "core/index/dash/node_arrays.h"
#include "core/index/dash/partition.h"
#include "core/index/dash/statistics.h"
#include "core/index/engine.h"

namespace stillcached::dash {

/// The durable answer to which segment holds a hash, and all that a crash can do to it.
/// Thread-safe.
///
/// Each split hangs its new node on one link, and that store is its commit; a merge clears the
/// link. From the first node, one link for each hash bit leads to any key's segment; the Directory
/// remembers where they led.
class SegmentTree {
 public:
  /// Where a walk ended.
  struct Leaf {
    Node* node;
    unsigned depth;
    std::atomic<NodeId>* last_link;  ///< the last that was followed, if any
    std::atomic<NodeId>* next_link;  ///< where the segment's next split will hang its node
  };

  /// Finishes the splits, at most kLanes, that were committed when the process died.
  SegmentTree(const IndexContext& context, IndexStart start, Statistics& statistics);

  /// The segment of `hash`, which is recovered first if nobody has used it since the start.
  /// Checks each link and node on the way, and throws IndexDamage.
  Leaf reach(Hash hash);

  /// Throws IndexDamage if a header would turn every request away, as it does after a split.
  static void confirm_depth(const Leaf& leaf, unsigned home);

  /// Moves the keys that leave to the spare node of `lane`, durably, and returns that node with all
  /// its locks held. Requires all locks of `leaf`, which is current.
  Node& split(const Leaf& leaf, const Partition& partition, unsigned lane);

  struct Merge {
    ResizeOutcome outcome = ResizeOutcome::idle;  ///< or `progressed`, or `waiting` for a lock
    HashRange hashes = {};
  };

  /// Durably undoes the split that made the lane's newest node, if neither half has split again and
  /// both are sparse. Requires NodeArrays::begin_shrinking.
  Merge merge_newest(unsigned lane);

  /// Whether a split of the node is queued. Lives in DRAM, and is the caller's to keep.
  std::atomic<bool>& queued(NodeId id) { return state_of(id).queued; }

  NodeArrays& nodes() { return nodes_; }
  const NodeArrays& nodes() const { return nodes_; }

 private:
  enum class Readiness : std::uint8_t { untouched, recovering, ready };

  struct NodeState {
    std::atomic<Readiness> readiness;
    std::atomic<bool> queued;
  };

  NodeState& state_of(NodeId id) const;
  Leaf walk(Hash hash) const;
  Node& prepare_spare(unsigned lane, Hash prefix);
  void record_leaving(unsigned lane, const SlotSet& slots);
  void merge(const Leaf& parent, const Leaf& child, const SegmentMerge& plan, unsigned lane);
  void plant();
  void finish_split(unsigned lane);
  void recover(const Leaf& leaf);

  Persistence& persistence_;
  Statistics& statistics_;
  Root& root_;
  NodeArrays nodes_;
  AnonymousMemory states_;  ///< a NodeState for each NodeId
};

}  // namespace stillcached::dash
