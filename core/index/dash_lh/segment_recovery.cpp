/// Lazy recovery: each segment is examined and repaired by the first thread that needs it.
#include <vector>

#include "core/base/cpu.h"
#include "core/index/dash/partition.h"
#include "core/index/dash_lh/chained_keys.h"
#include "core/index/dash_lh/segments.h"

namespace stillcached::dash_lh {

void Segments::explain_header(const Route& route, unsigned home) const {
  // A split raises the depth in the segment's state before that in its headers, so a header that is
  // deeper than the state is damaged.
  const unsigned depth = route.node->segment.header(home).depth();
  if (depth + kReady > state(route.number) || !is_committed(route.number)) {
    throw IndexDamage("a segment's depth is damaged");
  }
}

Route Segments::reach_slowly(Hash hash) {
  unsigned depth = depth_of(hash, count_);
  while (!make_ready(number_of(hash, depth))) --depth;
  return route_at(hash, depth);
}

bool Segments::make_ready(SegmentNumber number) {
  for (Backoff backoff;; backoff.pause()) {
    // Read these in this order, since a split that is under way may commit and finish at any time.
    const bool is_pending = number >= settled_;
    const bool exists = is_committed(number);
    std::uint8_t seen = state(number);
    if (seen >= kReady) return true;
    if (seen == kBeingMade || (!exists && is_pending)) return false;
    if (!exists) throw IndexDamage("a segment is missing");
    // No key in this segment may change until the parent's copies of the keys are removed, so
    // recover the parent first.
    if (is_pending && !make_ready(parent_of(number))) throw IndexDamage("a parent is missing");
    seen = kUntouched;
    if (!state(number).compare_exchange_strong(seen, kRecovering)) continue;
    try {
      state(number) = ready_at(recover(number));
    } catch (...) {
      state(number) = kUntouched;
      throw;
    }
  }
}

unsigned Segments::recover(SegmentNumber number) {
  Node& recovered = node(number);
  auto depth = static_cast<unsigned>(recovered.depth.try_load(number).value_or(dash::kMaxDepth));
  const Hash prefix = prefix_of(number);
  if (depth > depth_of(prefix, count_) || dash::prefix_of(prefix, depth) != prefix ||
      !recovered.segment.has_valid_homes()) {
    throw IndexDamage("a segment is damaged");
  }
  for (unsigned earlier = std::bit_width(number); earlier < depth; ++earlier) {
    if (!is_committed(child_of(number, earlier))) throw IndexDamage("a segment's child is missing");
  }
  if (!chains_.is_sound(recovered, number)) throw IndexDamage("a chain is damaged");
  const bool has_crashed = recovered.crashes_repaired != root_.crashes;
  // A killed process leaves stores that are visible but not durable.
  if (has_crashed) chains_.flush(recovered);
  if (depth < depth_of(prefix, count_) && is_committed(child_of(number, depth))) {
    finish_split(number, depth++);
  }
  if (has_crashed) {
    counters_.duplicates_removed.add(remove_duplicates(recovered, depth));
    // Not flushed: losing it only repeats the repair.
    recovered.crashes_repaired = root_.crashes.load();
    counters_.segments_recovered.add();
  }
  // Headers are never made durable on purpose, so they may be stale even after a clean stop.
  recovered.segment.rebuild_headers(depth, false);
  chains_.tidy(recovered);
  return depth;
}

/// Finishes a split that had committed before a crash. No redo record is needed: no key of either
/// half has changed since, so hashing the parent's records shows which keys have left.
void Segments::finish_split(SegmentNumber parent, unsigned depth) {
  // The steps are ordered as in `split`, for the same reasons. The killed process may not have made
  // the commit durable.
  commit_depth(child_of(parent, depth), depth + 1);
  Node& from = node(parent);
  dash::Partition::finish_removal(from.segment, {});  // spends the lookaheads, which may be stale
  dash::Partition partition(from.segment, depth, hasher_);
  partition.classify_keys();
  dash::Partition::finish_removal(from.segment, partition.leaving());
  persistence_.flush(FlushKind::moved_slot, &from.segment, sizeof(dash::Segment));
  chains_.clear(ChainedKeys(chains_, from, hasher_).leaving(depth));
  commit_depth(parent, depth + 1);
  counters_.splits_recovered.add();
}

unsigned Segments::remove_duplicates(Node& repaired, unsigned depth) {
  dash::Segment& segment = repaired.segment;
  const unsigned in_segment = segment.remove_duplicates(persistence_);
  segment.rebuild_headers(depth, false);
  std::vector<std::atomic<dash::Slot>*> copied;
  chains_.any_slot(repaired, [&](std::atomic<dash::Slot>& slot) {
    const dash::Slot seen = slot;
    const dash::Probe probe = seen.stashed_probe();
    const auto is_copy = [&](dash::Position, Reference other) { return other == seen.reference(); };
    if (!seen.empty() && probe.home < dash::kHomes &&
        segment.search(probe, segment.header(probe.home), is_copy)) {
      copied.push_back(&slot);
    }
    return false;
  });
  chains_.clear(copied);
  return in_segment + static_cast<unsigned>(copied.size());
}

}  // namespace stillcached::dash_lh
