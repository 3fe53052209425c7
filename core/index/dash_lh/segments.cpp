/// How Segments grows. Its recovery is in segment_recovery.cpp.
#include "core/index/dash_lh/segments.h"

#include <bit>
#include <stdexcept>

#include "core/index/dash/partition.h"
#include "core/index/dash_lh/chained_keys.h"

namespace stillcached::dash_lh {
namespace {

constexpr SegmentNumber kMaxSegments = SegmentNumber{1} << 31;

/// The paper's hybrid expansion. Nodes are allocated in groups of extents called segment arrays:
/// first this many arrays of one extent, then as many of two extents, and so on. So the space that
/// is allocated in advance is at most an eighth of the index.
constexpr std::size_t kStride = 8;

bool ends_a_segment_array(std::size_t extents) {
  const unsigned doublings = round_of(static_cast<SegmentNumber>(extents / kStride + 1));
  const std::size_t array_extents = std::size_t{1} << doublings;
  return (extents - kStride * (array_extents - 1)) % array_extents == 0;
}

ExtentArray& open_node_array(const IndexContext& context, Root& root, IndexStart start) {
  if (start != IndexStart::empty) {
    const std::optional<std::uint64_t> id = root.node_array.try_load();
    if (!id) throw IndexDamage("the name of the segments' array is damaged");
    return context.space.open(static_cast<ArrayId>(*id));
  }
  ExtentArray& array = context.space.create();
  if (context.space.grow(array) != IndexSpace::Growth::grown) {
    throw std::runtime_error("the pool has no extent for the index");
  }
  // An eighth is left for chains, and for the space that the old index had taken ahead of need.
  const std::size_t count =
      std::min(std::min(context.expected.bytes, context.space.share_bytes()) / 8 * 7 / sizeof(Node),
               context.expected.most_keys / (dash::kSegmentSlots * 2 / 3));
  while (array.size_bytes() < count * sizeof(Node) &&
         context.space.grow(array) == IndexSpace::Growth::grown) {
  }
  root.segment_count = std::clamp<std::size_t>(count, 1, array.size_bytes() / sizeof(Node));
  root.node_array = array.id();
  root.chain_array = 0;
  return array;
}

/// After a split, moves the keys that remain in the chain into the segment, as far as they fit.
/// Requires all the segment's locks.
void drain_chain(const Chains& chains, Node& node, const ChainedKeys& keys, unsigned old_depth,
                 Persistence& persistence) {
  std::vector<std::atomic<dash::Slot>*> copied;
  for (std::size_t key = 0; key < keys.slots.size(); ++key) {
    if (keys.leaves(key, old_depth) ||
        node.segment.insert(keys.hashes[key], keys.references[key], persistence) ==
            dash::Placement::refused) {
      continue;
    }
    const unsigned home = dash::Probe::of(keys.hashes[key]).home;
    node.segment.set_header(home, node.segment.header(home).after_move());
    copied.push_back(keys.slots[key]);
  }
  chains.clear(copied);
  chains.tidy(node);
}

}  // namespace

Segments::Segments(const IndexContext& context, IndexStart start)
    : space_(context.space),
      persistence_(context.persistence),
      hasher_(context.hasher),
      root_(*reinterpret_cast<Root*>(context.root.data())),
      nodes_(open_node_array(context, root_, start)),
      chains_(context, root_, nodes_),
      states_(2 * space_.share_bytes() / sizeof(Node) + nodes_.size_bytes() / sizeof(Node)) {
  const std::uint64_t count = root_.segment_count.try_load().value_or(0);
  if (count == 0 || count > nodes_.size_bytes() / sizeof(Node)) {
    throw IndexDamage("the number of segments is damaged");
  }
  count_ = static_cast<SegmentNumber>(count);
  settled_ = std::max<SegmentNumber>(count_, kMaxPending + 1) - kMaxPending;
  if (start == IndexStart::empty) {
    for (SegmentNumber number = 0; number < count_; ++number) {
      commit_depth(number, depth_of(prefix_of(number), count_));
    }
    settled_ = count_.load();
    // A rebuild sets `most_keys` only if room is tight. Reserve chain buckets then: splits would
    // otherwise take all the room, and the segments at the end of the round would still need
    // chains.
    if (context.expected.most_keys != SIZE_MAX) chains_.reserve(nodes_.size_bytes() / 16);
  }
  if (start == IndexStart::after_clean_stop) return;
  if (start == IndexStart::after_crash) ++root_.crashes;
  // After a crash, the new crash count marks every segment for repair. This also makes durable
  // whatever a killed process stored in the root.
  persistence_.flush_and_fence(FlushKind::index_structure, &root_, sizeof(root_));
}

ResizeOutcome Segments::advance_next() {
  const std::unique_lock lock(advancing_, std::try_to_lock);
  if (!lock || count_ - settled_ == kMaxPending) return ResizeOutcome::waiting;
  if (count_ == kMaxSegments) return ResizeOutcome::impossible;
  if (std::size_t{count_} * sizeof(Node) == nodes_.size_bytes()) {
    const ResizeOutcome outcome = outcome_of(space_.grow(nodes_));
    if (outcome != ResizeOutcome::progressed) return outcome;
    is_expanding_ = !ends_a_segment_array(nodes_.size_bytes() / space_.extent_bytes());
  }
  root_.segment_count = count_ + 1;
  // The count must be durable before the split can commit, because a restart ignores segments
  // beyond the count.
  persistence_.flush_and_fence(FlushKind::index_structure, &root_, sizeof(root_));
  ++count_;
  return ResizeOutcome::progressed;
}

ResizeOutcome Segments::expand() {
  if (!is_expanding_) return ResizeOutcome::idle;
  const std::unique_lock lock(advancing_, std::try_to_lock);
  if (!lock) return ResizeOutcome::waiting;
  // Nothing waits for these extents, so if one is refused the rest are left until they are needed.
  is_expanding_ = is_expanding_ && space_.grow(nodes_) == IndexSpace::Growth::grown &&
                  !ends_a_segment_array(nodes_.size_bytes() / space_.extent_bytes());
  return ResizeOutcome::progressed;
}

ResizeOutcome Segments::split_pending(SharedCounter& slots_moved) {
  ResizeOutcome outcome = ResizeOutcome::idle;
  for (SegmentNumber child = settled_; child < count_; ++child) {
    if (make_ready(child)) continue;
    outcome = ResizeOutcome::waiting;
    const SegmentNumber parent = parent_of(child);
    if (!make_ready(parent) || state(parent) != ready_at(round_of(child))) continue;
    std::uint8_t expected = kUntouched;
    if (!state(child).compare_exchange_strong(expected, kBeingMade)) continue;
    outcome = split(child, slots_moved);
    if (outcome != ResizeOutcome::progressed) state(child) = kUntouched;
    break;
  }
  settle();
  return outcome;
}

void Segments::settle() {
  const auto is_finished = [this](SegmentNumber child) {
    const SegmentNumber parent = parent_of(child);
    return state(child) >= kReady && node(parent).depth.try_load(parent) > round_of(child);
  };
  for (SegmentNumber child = settled_; child < count_ && is_finished(child); ++child) {
    // The parent's new depth must be durable before Next advances so far that a restart would
    // assume that this split has finished.
    persistence_.flush_and_fence(FlushKind::index_structure, &node(parent_of(child)).depth,
                                 sizeof(CheckedWord));
    if (SegmentNumber expected = child; !settled_.compare_exchange_strong(expected, child + 1)) {
      return;
    }
  }
}

ResizeOutcome Segments::split(SegmentNumber child, SharedCounter& slots_moved) {
  const unsigned depth = round_of(child);
  const SegmentNumber parent = parent_of(child);
  Node& from = node(parent);
  Node& to = node(child);

  // Most records are read before any lock is taken.
  dash::Partition partition(from.segment, depth, hasher_);
  partition.classify_keys();
  if (!from.segment.try_lock_all()) return ResizeOutcome::waiting;
  partition.classify_keys();
  const ChainedKeys chained(chains_, from, hasher_);

  to.chain = 0;  // An attempt that failed may have left one.
  to.crashes_repaired = root_.crashes.load();
  partition.copy_leaving_to(to.segment);
  for (std::size_t key = 0; key < chained.slots.size(); ++key) {
    const Hash hash = chained.hashes[key];
    if (!chained.leaves(key, depth) ||
        to.segment.insert(hash, chained.references[key], persistence_) !=
            dash::Placement::refused) {
      continue;
    }
    const Chains::Placement placement =
        chains_.insert(to, child, dash::Probe::of(hash), chained.references[key]);
    if (placement <= Chains::Placement::in_new_bucket) continue;
    from.segment.unlock_all();
    return placement == Chains::Placement::no_bucket ? ResizeOutcome::needs_extent
                                                     : ResizeOutcome::waiting;
  }
  // The child must be durable before its depth commits the split, and the commit must be durable
  // before the moved keys are removed from the parent.
  persistence_.flush_and_fence(FlushKind::moved_slot, &to, sizeof(Node));
  commit_depth(child, depth + 1);
  // Publish the child first, so that a request that retries after seeing the parent's new depth
  // finds it.
  state(child) = ready_at(depth + 1);
  state(parent) = ready_at(depth + 1);

  partition.remove_leaving();
  // The removal must be durable before a write to the child could make a key left in the parent
  // stale.
  persistence_.flush(FlushKind::moved_slot, &from.segment, sizeof(dash::Segment));
  const auto leaving_chain = chained.leaving(depth);
  chains_.clear(leaving_chain);
  commit_depth(parent, depth + 1);

  for (Node* half : {&from, &to}) half->segment.drain_stash(persistence_);
  if (from.chain != 0) {
    drain_chain(chains_, from, chained, depth, persistence_);
    if (from.chain == 0) counters_.chains_dissolved.add();
  }
  for (Node* half : {&from, &to}) half->segment.unlock_all();
  slots_moved.add(partition.leaving_count() + leaving_chain.size());
  counters_.splits.add();
  return ResizeOutcome::progressed;
}

void Segments::commit_depth(SegmentNumber number, unsigned depth) {
  node(number).depth.store(depth, number);
  persistence_.flush_and_fence(FlushKind::index_structure, &node(number).depth,
                               sizeof(CheckedWord));
}

}  // namespace stillcached::dash_lh
