#include "core/index/dash/shrinker.h"

namespace stillcached::dash {
namespace {

constexpr unsigned kKeysToAskForMerges = kSegmentSlots / 8;
constexpr std::size_t kMostMergesInRound = 512;
constexpr std::size_t kEntriesPerForgettingStep = 4096;

}  // namespace

void Shrinker::examine(const Segment& segment, unsigned home) {
  // Check the erased key's two buckets first. They are in the processor's cache, and are seldom
  // both empty unless the segment is nearly empty.
  if (segment.key_count(home, home + 2) != 0 || is_wanted_ ||
      tree_.nodes().node_count() <= least_nodes_ || segment.key_count() > kKeysToAskForMerges) {
    return;
  }
  is_wanted_ = true;
  resize_wanted_.ring();
}

ResizeOutcome Shrinker::step(bool split_waits) {
  if (!tree_.nodes().is_shrinking() && (split_waits || !is_wanted_)) return ResizeOutcome::idle;
  const std::unique_lock lock(mutex_, std::try_to_lock);
  if (!lock) return ResizeOutcome::waiting;
  if (phase_ == Phase::resting) return split_waits ? ResizeOutcome::idle : begin_round();
  if (phase_ == Phase::merging) return merge_one(split_waits);
  if (!epochs_.has_passed(ticket_)) return ResizeOutcome::waiting;
  if (phase_ == Phase::forgetting) {
    forget_some();
  } else if (!tree_.nodes().free_an_extent()) {
    tree_.nodes().end_shrinking();
    phase_ = Phase::resting;
  }
  return ResizeOutcome::progressed;
}

ResizeOutcome Shrinker::begin_round() {
  if (!tree_.nodes().begin_shrinking()) return ResizeOutcome::waiting;
  is_wanted_ = false;
  phase_ = Phase::merging;
  return ResizeOutcome::progressed;
}

ResizeOutcome Shrinker::merge_one(bool split_waits) {
  const bool is_cut_short = split_waits || merged_.size() == kMostMergesInRound;
  if (is_cut_short) is_wanted_ = true;
  if (!is_cut_short && tree_.nodes().node_count() > least_nodes_) {
    for (unsigned lane = 0; lane < kLanes; ++lane) {
      const SegmentTree::Merge merge = tree_.merge_newest(lane);
      if (merge.outcome == ResizeOutcome::progressed) merged_.push_back(merge.hashes);
      if (merge.outcome != ResizeOutcome::idle) return merge.outcome;
    }
  }
  // A thread that walked the tree before a merge may still store its stale route in the directory.
  // So wait out an epoch before clearing the entries.
  if (!merged_.empty()) {
    enter_after_epoch(Phase::forgetting);
  } else {
    phase_ = Phase::trimming;
  }
  return ResizeOutcome::progressed;
}

void Shrinker::forget_some() {
  for (std::size_t entries = 0; entries < kEntriesPerForgettingStep && !merged_.empty();) {
    entries += directory_.forget(merged_.back());
    merged_.pop_back();
  }
  // A thread that loaded a stale route from the directory may still follow it. So wait out another
  // epoch before freeing or reusing the nodes.
  if (merged_.empty()) enter_after_epoch(Phase::trimming);
}

void Shrinker::enter_after_epoch(Phase phase) {
  phase_ = phase;
  ticket_ = epochs_.take_ticket();
}

}  // namespace stillcached::dash
