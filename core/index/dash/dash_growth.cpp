/// When DashIndex splits, merges and doubles, and on which thread.
#include "core/index/dash/dash_index.h"
#include "core/index/dash/partition.h"

namespace stillcached {
namespace {

using Doubling = dash::Directory::Doubling;

/// A segment is split rather than drained if this many stashed keys cannot move to their buckets,
/// because its stash would soon be crowded again.
constexpr unsigned kStrandedToSplit = 14;
static_assert(kStrandedToSplit <= DashIndex::kCrowdedStash);

}  // namespace

[[gnu::noinline]] void DashIndex::queue_split(Hash hash, dash::Node& node) {
  std::atomic<bool>& queued = tree_.queued(node.id);
  if (queued || queued.exchange(true)) return;
  if (!split_queue_.push({node.id, hash})) {
    // The queue is full. The next insert into this segment's stash will try again.
    queued = false;
    statistics_.split_queue_overflows.add();
  }
  resize_wanted_.ring();
}

ResizeOutcome DashIndex::resize_step() {
  const Doubling doubling = double_step();
  if (doubling == Doubling::advanced || doubling == Doubling::completed) {
    return ResizeOutcome::progressed;
  }
  if (shrinker_.has_work()) {
    const ResizeOutcome outcome = shrinker_.step(/*split_waits=*/split_queue_.size() != 0);
    if (outcome != ResizeOutcome::idle) return outcome;
  }
  const std::optional<dash::SplitRequest> request = split_queue_.pop();
  if (!request) return doubling == Doubling::busy ? ResizeOutcome::waiting : ResizeOutcome::idle;

  const dash::SegmentTree::Leaf leaf = tree_.reach(request->hash);
  std::atomic<bool>& queued = tree_.queued(request->node);
  if (leaf.node->id != request->node || leaf.node->segment.stashed_count() < kCrowdedStash) {
    // Keys were erased meanwhile, or a writer has split the segment.
    queued = false;
    return ResizeOutcome::progressed;
  }
  const ResizeOutcome outcome = relieve(request->hash, leaf, statistics_.slots_moved_in_background);
  if (outcome == ResizeOutcome::waiting || outcome == ResizeOutcome::needs_extent) {
    if (!split_queue_.push(*request)) queued = false;
  }
  // A segment that cannot split keeps its `queued` flag, so that its inserts do not queue it again.
  // Other segments in the queue may still be able to split.
  if (outcome == ResizeOutcome::impossible && split_queue_.size() != 0) {
    return ResizeOutcome::progressed;
  }
  return outcome;
}

ResizeOutcome DashIndex::make_room(Hash hash) {
  const dash::SegmentTree::Leaf leaf = tree_.reach(hash);
  const dash::Segment& segment = leaf.node->segment;
  const unsigned home = dash::Probe::of(hash).home;
  const auto is_still_full = [&] {
    return !segment.has_free_slot_for(home) && segment.header(home).depth() <= leaf.depth;
  };
  if (!is_still_full()) return ResizeOutcome::idle;
  if (tree_.nodes().is_shrinking()) return shrinker_.step(/*split_waits=*/true);

  const ResizeOutcome outcome = relieve(hash, leaf, statistics_.slots_moved_by_writers);
  if (outcome != ResizeOutcome::progressed) {
    // The split may have failed only because another thread has just done it.
    return is_still_full() ? outcome : ResizeOutcome::idle;
  }
  // A writer had to do this, so the rehash threads are behind or absent. Help the directory to keep
  // up with the splits too.
  double_step();
  return outcome;
}

ResizeOutcome DashIndex::relieve(Hash hash, const dash::SegmentTree::Leaf& leaf,
                                 SharedCounter& slots_moved) {
  // Under steady inserts and erases, as in a full cache, the stash collects keys whose buckets have
  // room again. Splitting because of those keys would lower the load factor needlessly.
  dash::Segment& segment = leaf.node->segment;
  if (segment.stranded_count() >= kStrandedToSplit) return split(hash, leaf, slots_moved);

  if (!segment.try_lock_all()) return ResizeOutcome::waiting;
  slots_moved.add(segment.drain_stash(persistence_));
  tree_.queued(leaf.node->id) = false;
  segment.unlock_all();
  statistics_.stash_drains.add();
  return ResizeOutcome::progressed;
}

ResizeOutcome DashIndex::split(Hash hash, const dash::SegmentTree::Leaf& leaf,
                               SharedCounter& slots_moved) {
  if (leaf.depth == dash::kMaxDepth) return ResizeOutcome::impossible;
  dash::Segment& segment = leaf.node->segment;

  // The slow work, reading records and zeroing an extent, is done before any lock is taken.
  dash::Partition partition(segment, leaf.depth, hasher_);
  partition.classify_keys();
  // Erases or another thread's split may have made this split unnecessary.
  if (partition.stashed_count() < kCrowdedStash) return ResizeOutcome::waiting;
  if (!partition.can_part_stash_from(hash)) return ResizeOutcome::impossible;
  const dash::NodeArrays::Lease lease = tree_.nodes().lease();
  if (!lease.granted()) return lease.refusal();

  if (!segment.try_lock_all()) return ResizeOutcome::waiting;
  if (segment.header(0).depth() != leaf.depth) {
    // Another thread has split it.
    segment.unlock_all();
    return ResizeOutcome::progressed;
  }
  partition.classify_keys();
  dash::Node& child = tree_.split(leaf, partition, lease.lane());
  tree_.queued(leaf.node->id) = false;
  for (dash::Node* half : {leaf.node, &child}) remember(half->prefix, {*half, leaf.depth + 1});
  for (dash::Node* half : {leaf.node, &child}) {
    half->segment.drain_stash(persistence_);
    half->segment.unlock_all();
  }
  slots_moved.add(partition.leaving_count());
  statistics_.splits.add();
  return ResizeOutcome::progressed;
}

Doubling DashIndex::double_step() {
  const Doubling doubling = directory_.double_step();
  if (doubling == Doubling::completed) statistics_.doublings.add();
  return doubling;
}

}  // namespace stillcached
