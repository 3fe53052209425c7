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

/// The persistent tree of splits, which says which segment holds a hash. This class makes splits
/// and merges durable, and recovers segments after a crash. Thread-safe.
///
/// A split commits by storing one link to its new node, and a merge commits by clearing that link.
/// A walk from the first node follows one link for each hash bit, and ends at the key's segment.
/// The Directory caches the results of these walks.
class SegmentTree {
 public:
  /// The node at which a walk down the tree ended.
  struct Leaf {
    Node* node;
    unsigned depth;
    std::atomic<NodeId>* last_link;  ///< the last that was followed, if any
    std::atomic<NodeId>* next_link;  ///< where the next split will link its new node
  };

  /// Finishes the splits, at most kLanes, that were committed when the process died.
  SegmentTree(const IndexContext& context, IndexStart start, Statistics& statistics);

  /// Finds the segment of `hash`, and recovers it if this is its first use since the start. Checks
  /// each link and node on the way, and throws IndexDamage if one is wrong.
  Leaf reach(Hash hash);

  /// Throws IndexDamage if the home's header is deeper than the leaf and no split or merge explains
  /// that. Requests would otherwise retry for ever.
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

  /// A flag in DRAM that says whether a split of the node is queued. The caller maintains it.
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
  void record_leaving(unsigned lane, const SegmentSlotMask& slots);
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
