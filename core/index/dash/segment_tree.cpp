#include "core/index/dash/segment_tree.h"

#include <algorithm>
#include <cstddef>
#include <stdexcept>

#include "core/base/check.h"
#include "core/base/cpu.h"

namespace stillcached::dash {

SegmentTree::SegmentTree(const IndexContext& context, IndexStart start, Statistics& statistics)
    : persistence_(context.persistence),
      statistics_(statistics),
      root_(*reinterpret_cast<Root*>(context.root.data())),
      nodes_(context, root_, start),
      states_(nodes_.max_node_count() * kLanes * sizeof(NodeState)) {
  if (start == IndexStart::empty) plant();
  // An all-zero node looks like a valid first node, so check it against the node count.
  if (nodes_.node_count() == 0 || (nodes_.node_count() > 1 && nodes_.at(0).first_child == 0)) {
    throw IndexDamage("the first node is missing");
  }
  if (start != IndexStart::after_crash) return;

  ++root_.crashes;
  // The new crash count marks every segment for repair. This also makes durable whatever a killed
  // process stored in the lane records.
  persistence_.flush_and_fence(FlushKind::index_structure, &root_, sizeof(root_));
  for (unsigned lane = 0; lane < kLanes; ++lane) finish_split(lane);
}

SegmentTree::Leaf SegmentTree::reach(Hash hash) {
  const Leaf leaf = walk(hash);
  confirm_depth(leaf, Probe::of(hash).home);
  std::atomic<Readiness>& readiness = state_of(leaf.node->id).readiness;
  for (Backoff backoff; readiness != Readiness::ready; backoff.pause()) {
    if (!leaf.node->segment.has_valid_homes()) throw IndexDamage("a slot names no home");
    Readiness expected = Readiness::untouched;
    if (!readiness.compare_exchange_strong(expected, Readiness::recovering)) continue;
    // Only a ready segment splits, so the leaf is still current.
    recover(leaf);
    readiness = Readiness::ready;
  }
  return leaf;
}

void SegmentTree::confirm_depth(const Leaf& leaf, unsigned home) {
  const auto is_deeper = [&] { return leaf.node->segment.header(home).depth() > leaf.depth; };
  // A header becomes deeper only after a split has set the next link, or a merge has cleared the
  // last one. The header is read a second time because a merge may have run in between, and a merge
  // lowers the header's depth before it clears the link.
  if (is_deeper() && *leaf.next_link == 0 && is_deeper() &&
      (leaf.last_link == nullptr || *leaf.last_link != 0)) {
    throw IndexDamage("a segment is deeper than its place in the tree");
  }
}

Node& SegmentTree::split(const Leaf& leaf, const Partition& partition, unsigned lane) {
  Node& child = prepare_spare(lane, leaf.node->prefix | split_bit(leaf.depth));
  partition.copy_leaving_to(child.segment);
  // The child and the redo record are durable before the link commits the split.
  persistence_.flush(FlushKind::index_structure, &child, offsetof(Node, segment));
  persistence_.flush(FlushKind::moved_slot, &child.segment, sizeof(Segment));
  record_leaving(lane, partition.leaving());

  *leaf.next_link = child.id.load();
  // The link must be durable before the moved keys are removed from the parent.
  persistence_.flush_and_fence(FlushKind::index_structure, leaf.next_link, sizeof(NodeId));

  partition.remove_leaving();
  // The removal must be durable before the redo record is invalidated, and before a write to the
  // child could make a key left in the parent stale.
  persistence_.flush_and_fence(FlushKind::moved_slot, &leaf.node->segment, sizeof(Segment));
  nodes_.use_up_spare(lane);
  return child;
}

void SegmentTree::record_leaving(unsigned lane, const SegmentSlotMask& slots) {
  auto& leaving = root_.lanes[lane].leaving;
  for (unsigned bucket = 0; bucket < kSegmentBuckets; ++bucket) {
    // Relaxed: only a restart reads it.
    leaving[bucket].store(slots[bucket], std::memory_order_relaxed);
  }
  persistence_.flush_and_fence(FlushKind::index_structure, &leaving, sizeof(leaving));
}

SegmentTree::Merge SegmentTree::merge_newest(unsigned lane) {
  // Far below the load at which the merged segment would split again.
  constexpr unsigned kMostKeys = kSegmentSlots * 35 / 100;
  // The lane is empty, or holds only the first node.
  if (nodes_.spare_id(lane) <= kLanes) return {};
  const Node& newest = nodes_.at(nodes_.spare_id(lane) - kLanes);
  if (newest.first_child != 0 || newest.next_sibling != 0) return {};
  const Leaf child = reach(newest.prefix);
  if (child.node != &newest || child.depth == 0) throw IndexDamage("no link leads to a node");
  const Leaf parent = reach(prefix_of(newest.prefix, child.depth - 1));
  Segment& kept = parent.node->segment;
  Segment& emptied = child.node->segment;
  if (kept.key_count() + emptied.key_count() > kMostKeys) return {};
  // Colliding keys may need several splits in a row, of which only the last separates any of them.
  // Do not undo those splits.
  if (kept.stashed_count() > kStashSlots / 2) return {};

  if (!kept.try_lock_all()) return {ResizeOutcome::waiting};
  Merge result = {ResizeOutcome::waiting, {parent.node->prefix, child.depth - 1}};
  if (emptied.try_lock_all()) {
    const SegmentMerge plan(kept, emptied);
    if (plan.fits()) merge(parent, child, plan, lane);
    result.outcome = plan.fits() ? ResizeOutcome::progressed : ResizeOutcome::idle;
    emptied.unlock_all();
  }
  kept.unlock_all();
  return result;
}

/// Does the steps of a split in reverse. Until the link is cleared, a restart sees an unfinished
/// split, and finishing that split removes the copied keys from the parent again.
void SegmentTree::merge(const Leaf& parent, const Leaf& child, const SegmentMerge& plan,
                        unsigned lane) {
  record_leaving(lane, plan.arriving());
  nodes_.make_newest_spare(lane);
  plan.copy_arriving(child.depth - 1);
  // The copies must be durable before the link is cleared.
  persistence_.flush_and_fence(FlushKind::moved_slot, &parent.node->segment, sizeof(Segment));
  *child.last_link = 0;
  // The cleared link must be durable before the child is emptied or the parent takes a write.
  persistence_.flush_and_fence(FlushKind::index_structure, child.last_link, sizeof(NodeId));
  plan.empty_sibling();
  statistics_.merges.add();
}

SegmentTree::NodeState& SegmentTree::state_of(NodeId id) const {
  CHECK(id / kLanes < nodes_.max_node_count());
  return states_.as<NodeState>()[id];
}

SegmentTree::Leaf SegmentTree::walk(Hash hash) const {
  Node& first = nodes_.at(0);
  if (first.id != 0 || first.prefix != 0) throw IndexDamage("the first node is damaged");
  Leaf leaf{&first, 0, nullptr, &first.first_child};
  while (const NodeId id = *leaf.next_link) {
    Node& child = nodes_.at(id);
    if (leaf.depth == kMaxDepth || child.id != id ||
        child.prefix != (leaf.node->prefix | split_bit(leaf.depth))) {
      throw IndexDamage("a link leads to the wrong node");
    }
    const bool left_with_child = (hash & split_bit(leaf.depth)) != 0;
    leaf = {left_with_child ? &child : leaf.node, leaf.depth + 1, leaf.next_link,
            left_with_child ? &child.first_child : &child.next_sibling};
  }
  return leaf;
}

Node& SegmentTree::prepare_spare(unsigned lane, Hash prefix) {
  const NodeId id = nodes_.spare_id(lane);
  Node& node = nodes_.at(id);
  // Only damage could have given a spare node links.
  node.first_child = node.next_sibling = 0;
  node.id = id;
  node.prefix = prefix;
  node.crashes_repaired = root_.crashes.load();
  state_of(id).readiness = Readiness::ready;
  state_of(id).queued = false;
  return node;
}

void SegmentTree::plant() {
  const NodeArrays::Lease lease = nodes_.lease();
  if (!lease.granted()) throw std::runtime_error("the pool has no extent for the index");
  // The first node needs no cache-line flush: it is all zeroes, and its extent was durably zeroed.
  prepare_spare(lease.lane(), 0);
  nodes_.use_up_spare(lease.lane());
  persistence_.flush_and_fence(FlushKind::index_structure, &root_,
                               sizeof(root_));  // for the other lanes' records
}

void SegmentTree::finish_split(unsigned lane) {
  if (!nodes_.has_spare(lane)) return;
  const Node& spare = nodes_.at(nodes_.spare_id(lane));
  const Hash prefix = spare.prefix;
  const Leaf child = walk(prefix);
  if (child.node != &spare) {
    // No link points to the spare node. Either a split had not committed, and changed only the
    // spare node, or a merge had committed, and the killed process may not have made the cleared
    // link durable.
    return persistence_.flush_and_fence(FlushKind::index_structure, child.next_link,
                                        sizeof(NodeId));
  }
  if (child.depth == 0) throw IndexDamage("the first node is counted as spare");

  // The remaining steps are ordered as in `split`, for the same reasons. The killed process may not
  // have made the link durable.
  persistence_.flush_and_fence(FlushKind::index_structure, child.last_link, sizeof(NodeId));
  SegmentSlotMask leaving;
  std::ranges::copy(root_.lanes[lane].leaving, leaving.begin());
  Segment& parent = walk(prefix_of(prefix, child.depth - 1)).node->segment;
  Partition::finish_removal(parent, leaving);
  persistence_.flush_and_fence(FlushKind::moved_slot, &parent, sizeof(Segment));
  nodes_.use_up_spare(lane);
  statistics_.splits_recovered.add();
}

void SegmentTree::recover(const Leaf& leaf) {
  Node& node = *leaf.node;
  if (node.crashes_repaired != root_.crashes) {
    statistics_.duplicates_removed.add(node.segment.remove_duplicates(persistence_));
    // Not flushed: losing it only repeats the repair.
    node.crashes_repaired = root_.crashes.load();
    statistics_.segments_recovered.add();
  }
  // Headers are never made durable on purpose, so they can be stale even after a clean stop, if the
  // power failed later.
  node.segment.rebuild_headers(leaf.depth, false);
}

}  // namespace stillcached::dash
