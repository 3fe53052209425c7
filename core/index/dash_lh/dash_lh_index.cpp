#include "core/index/dash_lh/dash_lh_index.h"

#include <algorithm>
#include <string>

#include "core/index/dash/segment_audit.h"
#include "core/index/dash_lh/chained_keys.h"

namespace stillcached {

using dash_lh::Chains;
using dash_lh::SegmentNumber;

DashLhIndex::DashLhIndex(const IndexContext& context, IndexStart start)
    : hasher_(context.hasher),
      persistence_(context.persistence),
      resize_wanted_(context.resize_wanted),
      segments_(context, start) {}

dash_lh::Route DashLhIndex::lock_home(Hash hash) {
  const unsigned home = dash::Probe::of(hash).home;
  for (;;) {
    const dash_lh::Route route = segments_.reach(hash);
    dash::Segment& segment = route.node->segment;
    segment.lock(home);
    const unsigned depth = segment.header(home).depth();
    if (depth == route.depth) return route;
    segment.unlock(home);
    if (depth < route.depth) throw IndexDamage("a segment has become shallower");
    segments_.explain_header(route, home);
  }
}

bool DashLhIndex::insert(Hash hash, Reference reference) {
  const dash::Probe probe = dash::Probe::of(hash);
  const auto [node, number, depth] = lock_home(hash);
  if (node->segment.insert(hash, reference, persistence_) != dash::Placement::refused) {
    node->segment.unlock(probe.home);
    return true;
  }
  const Chains::Placement placement = segments_.chains().insert(*node, number, probe, reference);
  node->segment.unlock(probe.home);
  if (placement > Chains::Placement::in_new_bucket) {
    counters_.refused_inserts.add();
    return false;
  }
  counters_.chain_inserts.add();
  if (placement == Chains::Placement::in_new_bucket) {
    counters_.chain_buckets.add();
    // Request as many splits as the chain has buckets. With one split for each new bucket, the last
    // segments of a round would wait ever longer for their turn.
    want_splits(segments_.chains().length(*node));
  }
  return true;
}

void DashLhIndex::rewrite(Hash hash, Reference from, Reference to) {
  const dash::Probe probe = dash::Probe::of(hash);
  dash_lh::Node& node = *lock_home(hash).node;
  if (!node.segment.header(probe.home).has_chained() ||
      !segments_.chains().rewrite(node, probe, from, to)) {
    to != kNoReference ? node.segment.replace(probe, from, to, persistence_)
                       : node.segment.erase(probe, from, persistence_);
  }
  node.segment.unlock(probe.home);
}

void DashLhIndex::want_splits(unsigned count) {
  // A round splits every segment, so there is no need to request splits beyond its end.
  const SegmentNumber present = segments_.count();
  const std::uint64_t round_end = 2 * std::uint64_t{std::bit_floor(present)};
  SegmentNumber wanted = wanted_count_;
  while (!wanted_count_.compare_exchange_weak(
      wanted, static_cast<SegmentNumber>(
                  std::min<std::uint64_t>(std::max(wanted, present) + count, round_end)))) {
  }
  resize_wanted_.ring();
}

/// Whether the segments that the round has yet to split are well filled, judging by a few buckets
/// all over the index. If not, only keys that were chosen to collide need chains.
bool DashLhIndex::is_worth_splitting() {
  constexpr unsigned kPlaces = 8;
  constexpr unsigned kBuckets = 12;
  const unsigned round = dash_lh::round_of(segments_.count());
  std::uint64_t keys = 0;
  for (unsigned place = 0; place < kPlaces; ++place) {
    const dash_lh::Route route = segments_.reach(~Hash{0} / kPlaces * place + (Hash{1} << 59));
    const unsigned first = 1 + place * 6;
    keys += route.node->segment.key_count(first, first + kBuckets) << (route.depth > round ? 1 : 0);
  }
  return keys * 100 >= std::uint64_t{kPlaces} * kBuckets * dash::kBucketSlots * 65;
}

ResizeOutcome DashLhIndex::resize_step() {
  const ResizeOutcome outcome = split_step(counters_.slots_moved_in_background);
  // Splits free chain buckets, but a writer that found no free bucket should not have to wait for a
  // split.
  const bool has_grown =
      segments_.chains().is_short() && segments_.chains().add_extent() == ResizeOutcome::progressed;
  return has_grown ? ResizeOutcome::progressed : outcome;
}

ResizeOutcome DashLhIndex::split_step(SharedCounter& slots_moved) {
  const ResizeOutcome pending = segments_.split_pending(slots_moved);
  if (pending == ResizeOutcome::progressed) return pending;
  if (pending == ResizeOutcome::needs_extent) return segments_.chains().add_extent();
  if (wanted_count_ <= segments_.count()) {
    return pending != ResizeOutcome::idle ? pending : segments_.expand();
  }
  const ResizeOutcome advance =
      is_worth_splitting() ? segments_.advance_next() : ResizeOutcome::impossible;
  if (advance == ResizeOutcome::impossible) wanted_count_ = 0;
  if (advance == ResizeOutcome::progressed) segments_.split_pending(slots_moved);
  return advance;
}

ResizeOutcome DashLhIndex::make_room(Hash hash) {
  const dash_lh::Node& node = *segments_.reach(hash).node;
  Chains& chains = segments_.chains();
  if (node.segment.has_free_slot_for(dash::Probe::of(hash).home) || chains.has_free_slot(node)) {
    return ResizeOutcome::idle;
  }
  const bool lacks_bucket = chains.length(node) < Chains::kMaxBuckets;
  if (lacks_bucket && !chains.is_short()) return ResizeOutcome::idle;
  // Prefer splits that are already requested to more chain buckets, since the array of chain
  // buckets never shrinks.
  const bool splits_are_due = wanted_count_ > segments_.count();
  ResizeOutcome supply = ResizeOutcome::impossible;
  if (lacks_bucket && !splits_are_due) supply = chains.add_extent();
  if (supply == ResizeOutcome::progressed || supply == ResizeOutcome::waiting) return supply;
  if (!splits_are_due || !lacks_bucket) want_splits(1);
  const ResizeOutcome outcome = split_step(counters_.slots_moved_by_writers);
  const bool is_stuck =
      outcome == ResizeOutcome::impossible || outcome == ResizeOutcome::needs_extent;
  if (!is_stuck || !lacks_bucket) return outcome;
  supply = chains.add_extent();
  return supply != ResizeOutcome::impossible ? supply : outcome;
}

std::optional<ScanCursor> DashLhIndex::collect(ScanCursor cursor,
                                               std::vector<Reference>& references) {
  for (;; counters_.read_retries.add()) {
    const dash_lh::Route route = segments_.reach(cursor);
    // Read the chain before the segment, since keys only move from the chain to the segment.
    references.clear();
    segments_.chains().any_slot(*route.node, [&](const std::atomic<dash::Slot>& slot) {
      if (const dash::Slot seen = slot; !seen.empty()) references.push_back(seen.reference());
      return false;
    });
    const bool is_whole = route.node->segment.collect(route.depth, references);
    for (unsigned home = 0; home < (is_whole ? 1 : dash::kHomes); ++home) {
      segments_.explain_header(route, home);
    }
    if (is_whole) return dash::next_segment(cursor, route.depth);
  }
}

IndexAudit DashLhIndex::self_check() {
  IndexAudit audit;
  for (std::optional<Hash> prefix = 0; prefix;) {
    const auto [node, number, depth] = segments_.reach(*prefix);
    dash::audit_segment(node->segment, *prefix, depth, hasher_, audit);
    const dash_lh::ChainedKeys chained(segments_.chains(), *node, hasher_);
    for (std::size_t key = 0; key < chained.slots.size(); ++key) {
      const dash::Probe probe = dash::Probe::of(chained.hashes[key]);
      const dash::BucketHeader header = node->segment.header(probe.home);
      const Reference reference = chained.references[key];
      const auto is_copy = [reference](dash::Position, Reference other) {
        return other == reference;
      };
      if (dash::prefix_of(chained.hashes[key], depth) != *prefix || !header.has_chained() ||
          chained.slots[key]->load().stashed_probe() != probe ||
          node->segment.search(probe, header, is_copy) ||
          std::ranges::count(chained.references, reference) != 1) {
        audit.report("the chain of segment " + std::to_string(number) + " holds a stray key");
      }
    }
    audit.distinct_references += chained.slots.size();
    prefix = dash::next_segment(*prefix, depth);
  }
  return audit;
}

std::uint64_t DashLhIndex::capacity_slots() const {
  return std::uint64_t{segments_.count()} * dash::kSegmentSlots + segments_.chains().slot_count();
}

IndexStats DashLhIndex::stats() const {
  const dash_lh::Segments::Counters& growth = segments_.counters();
  const std::uint64_t count = segments_.count();
  return {
      .capacity_slots = capacity_slots(),
      .resizes = growth.splits.value(),
      .slots_moved_in_background = counters_.slots_moved_in_background.value(),
      .slots_moved_by_writers = counters_.slots_moved_by_writers.value(),
      .resizing = wanted_count_ > count || segments_.has_pending() || segments_.is_expanding(),
      .details = {{"segments", count},
                  {"chain_inserts", counters_.chain_inserts.value()},
                  {"chain_buckets", counters_.chain_buckets.value()},
                  {"chains_dissolved", growth.chains_dissolved.value()},
                  {"refused_inserts", counters_.refused_inserts.value()},
                  {"read_retries", counters_.read_retries.value()},
                  {"splits_recovered", growth.splits_recovered.value()},
                  {"segments_recovered", growth.segments_recovered.value()},
                  {"duplicates_removed", growth.duplicates_removed.value()}},
  };
}

}  // namespace stillcached
