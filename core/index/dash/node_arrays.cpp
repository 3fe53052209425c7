#include "core/index/dash/node_arrays.h"

#include <algorithm>
#include <limits>

#include "core/base/check.h"

namespace stillcached::dash {

NodeArrays::NodeArrays(const IndexContext& context, Root& root, IndexStart start)
    : space_(context.space),
      persistence_(context.persistence),
      root_(root),
      // Lanes that grow at the same moment can each exceed the index's share by one extent.
      max_node_count_(std::min<std::size_t>(
          (space_.share_bytes() + kLanes * space_.extent_bytes()) / sizeof(Node),
          std::numeric_limits<NodeId>::max() / kLanes)) {
  CHECK(space_.extent_bytes() % sizeof(Node) == 0);
  for (unsigned lane = 0; lane < kLanes; ++lane) {
    LaneRecord& record = root_.lanes[lane];
    if (start == IndexStart::empty) record.finished_nodes = 0;
    if (record.array != 0) lanes_[lane].array = &space_.open(record.array);
    const std::size_t room =
        record.array != 0 ? lanes_[lane].array->size_bytes() / sizeof(Node) : 0;
    if (record.finished_nodes.try_load().value_or(room + 1) > std::min(room, max_node_count_)) {
      throw IndexDamage("a lane's count of nodes is damaged");
    }
  }
  for (Lane& lane : lanes_) {
    if (lane.array == nullptr) lane.array = &space_.create();
  }
}

NodeArrays::Lease NodeArrays::lease() {
  for (const bool may_grow : {false, true}) {
    for (unsigned lane = 0; lane < kLanes; ++lane) {
      if (!(may_grow || has_spare(lane)) || lanes_[lane].leased.exchange(true)) continue;
      const ResizeOutcome outcome = has_spare(lane) ? ResizeOutcome::progressed : grow(lane);
      if (outcome == ResizeOutcome::progressed) return {*this, lane};
      lanes_[lane].leased = false;
      // The index is not full while another lane has a node to spare, or may be adding some.
      for (unsigned other = 0; other < kLanes; ++other) {
        if (lanes_[other].leased || has_spare(other)) return Lease(ResizeOutcome::waiting);
      }
      return Lease(outcome);
    }
  }
  return Lease(ResizeOutcome::waiting);
}

bool NodeArrays::any_leased() const {
  return std::ranges::any_of(lanes_, [](const Lane& lane) { return lane.leased.load(); });
}

bool NodeArrays::begin_shrinking() {
  for (unsigned lane = 0; lane < kLanes; ++lane) {
    if (!lanes_[lane].leased.exchange(true)) continue;
    while (lane-- > 0) lanes_[lane].leased = false;
    return false;
  }
  is_shrinking_ = true;
  return true;
}

void NodeArrays::end_shrinking() {
  is_shrinking_ = false;
  for (Lane& lane : lanes_) lane.leased = false;
}

bool NodeArrays::free_an_extent() {
  for (unsigned lane = 0; lane < kLanes; ++lane) {
    ExtentArray& array = *lanes_[lane].array;
    // One spare node stays, so an array that the root names is never empty.
    const std::size_t needed_bytes = (root_.lanes[lane].finished_nodes + 1) * sizeof(Node);
    if (array.size_bytes() < needed_bytes + space_.extent_bytes()) continue;
    space_.shrink(array);
    return true;
  }
  return false;
}

Node& NodeArrays::at(NodeId id) const {
  const ExtentArray& array = *lanes_[id % kLanes].array;
  const std::size_t offset = id / kLanes * sizeof(Node);
  if (offset >= array.size_bytes() || id / kLanes >= max_node_count_ ||
      (id / kLanes > root_.lanes[id % kLanes].finished_nodes && !is_shrinking_)) {
    throw IndexDamage("a link leads to no node");
  }
  return *reinterpret_cast<Node*>(array.at(offset));
}

bool NodeArrays::has_spare(unsigned lane) const {
  const std::size_t used = root_.lanes[lane].finished_nodes;
  return used < std::min(lanes_[lane].array->size_bytes() / sizeof(Node), max_node_count_);
}

NodeId NodeArrays::spare_id(unsigned lane) const {
  return static_cast<NodeId>(root_.lanes[lane].finished_nodes * kLanes + lane);
}

void NodeArrays::use_up_spare(unsigned lane) {
  CheckedWord& finished = root_.lanes[lane].finished_nodes;
  finished = finished + 1;
  // This invalidates the redo record. Replaying it later would clear slots that new keys have
  // taken.
  persistence_.flush_and_fence(FlushKind::index_structure, &finished, sizeof(finished));
}

void NodeArrays::make_newest_spare(unsigned lane) {
  CheckedWord& finished = root_.lanes[lane].finished_nodes;
  finished = finished - 1;
  // This activates the redo record, which must happen before the slots that it names are filled.
  persistence_.flush_and_fence(FlushKind::index_structure, &finished, sizeof(finished));
}

std::uint64_t NodeArrays::node_count() const {
  std::uint64_t count = 0;
  for (const LaneRecord& record : root_.lanes) count += record.finished_nodes;
  return count;
}

ResizeOutcome NodeArrays::grow(unsigned lane) {
  LaneRecord& record = root_.lanes[lane];
  if (record.finished_nodes >= max_node_count_) return ResizeOutcome::impossible;
  const ResizeOutcome outcome = outcome_of(space_.grow(*lanes_[lane].array));
  if (outcome != ResizeOutcome::progressed) return outcome;
  if (record.array == 0) {
    record.array = lanes_[lane].array->id();
    // Until this is durable a restart frees the array, so no link may point into the array before
    // then.
    persistence_.flush_and_fence(FlushKind::index_structure, &record.array, sizeof(record.array));
  }
  return ResizeOutcome::progressed;
}

}  // namespace stillcached::dash
