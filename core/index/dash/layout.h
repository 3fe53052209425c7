/// What Dash keeps in the pool; docs/engine-dash.md explains it.
#pragma once

#include <array>
#include <atomic>
#include <cstdint>

#include "core/base/cpu.h"
#include "core/index/dash/segment.h"
#include "core/index/index_space.h"
#include "core/pool/format.h"

namespace stillcached::dash {

/// How many splits can run at once.
inline constexpr unsigned kLanes = 4;

/// A node's place in its lane's array, times kLanes, plus the lane. The first node is nobody's
/// child, so in a link zero means none.
using NodeId = std::uint32_t;

/// A segment, and its place in the tree of splits. Only a merge clears a link.
struct Node {
  std::atomic<NodeId> first_child;  ///< made by this node's first split
  std::atomic<NodeId>
      next_sibling;  ///< made by the parent's next split after the one that made this
  std::atomic<NodeId> id;
  std::atomic<Hash> prefix;  ///< the lowest hash that belongs here
  /// Root::crashes when the segment was last known to hold no duplicate.
  std::atomic<std::uint64_t> crashes_repaired;

  Segment segment;
};
static_assert(sizeof(Node) == 4096);

/// An array of nodes that one split at a time appends to, and that split's redo record.
struct LaneRecord {
  std::atomic<ArrayId> array;  ///< zero until the lane is first used
  /// The node after these is spare, unless a link names it: then its split is unfinished.
  CheckedWord finished_nodes;
  /// The SlotSet that an unfinished split has copied out of the parent.
  alignas(kCacheLineBytes) std::array<std::atomic<std::uint8_t>, kSegmentBuckets> leaving;
};
static_assert(sizeof(LaneRecord) == 128);

struct Root {
  std::atomic<std::uint64_t> crashes;
  std::array<LaneRecord, kLanes> lanes;
};
static_assert(sizeof(Root) == 576 && sizeof(Root) <= kEngineRootBytes);

}  // namespace stillcached::dash
