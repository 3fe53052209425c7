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

/// How many splits can run at once. Each uses a lane: an array of nodes with its own redo record.
inline constexpr unsigned kLanes = 4;

/// A node's index in its lane's array, times kLanes, plus the lane. Node zero is the root of the
/// tree and never a child, so zero in a link means that there is no link.
using NodeId = std::uint32_t;

/// A segment, and its place in the tree of splits. Only a merge clears a link.
struct Node {
  std::atomic<NodeId> first_child;  ///< made by this node's first split
  std::atomic<NodeId>
      next_sibling;  ///< made by the parent's next split after the one that made this
  std::atomic<NodeId> id;
  std::atomic<Hash> prefix;  ///< the lowest hash that belongs here
  /// The value of Root::crashes when the segment was last known to hold no duplicate key.
  std::atomic<std::uint64_t> crashes_repaired;

  Segment segment;
};
static_assert(sizeof(Node) == 4096);

/// The persistent state of a lane: an array of nodes that one split at a time appends to, and that
/// split's redo record.
struct LaneRecord {
  std::atomic<ArrayId> array;  ///< zero until the lane is first used
  /// How many nodes of the array are in use. The next one is the lane's spare node. If a link
  /// points to the spare node, the split that made it has committed but not finished.
  CheckedWord finished_nodes;
  /// The SegmentSlotMask that an unfinished split has copied out of the parent.
  alignas(kCacheLineBytes) std::array<std::atomic<std::uint8_t>, kSegmentBuckets> leaving;
};
static_assert(sizeof(LaneRecord) == 128);

struct Root {
  std::atomic<std::uint64_t> crashes;
  std::array<LaneRecord, kLanes> lanes;
};
static_assert(sizeof(Root) == 576 && sizeof(Root) <= kEngineRootBytes);

}  // namespace stillcached::dash
