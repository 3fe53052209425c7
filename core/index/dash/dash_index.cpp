/// DashIndex's writes, scans, self-check and statistics. Resizing is in dash_growth.cpp.
#include "core/index/dash/dash_index.h"

#include <string>

#include "core/index/dash/segment_audit.h"

namespace stillcached {

DashIndex::DashIndex(const IndexContext& context, IndexStart start)
    : hasher_(context.hasher),
      persistence_(context.persistence),
      resize_wanted_(context.resize_wanted),
      tree_(context, start, statistics_),
      directory_(tree_.nodes().node_count(), tree_.nodes().max_node_count()),
      shrinker_(context, tree_, directory_) {}

[[gnu::flatten]] bool DashIndex::insert(Hash hash, Reference reference) {
  dash::Node& node = lock_home(hash);
  const dash::Placement placement = node.segment.insert(hash, reference, persistence_);
  node.segment.unlock(dash::Probe::of(hash).home);

  switch (placement) {
    case dash::Placement::in_bucket:
      return true;
    case dash::Placement::by_displacement:
      statistics_.displacements.add();
      return true;
    case dash::Placement::in_stash:
      statistics_.stash_inserts.add();
      if (node.segment.stashed_count() >= kCrowdedStash) queue_split(hash, node);
      return true;
    case dash::Placement::refused:
      statistics_.refused_inserts.add();
      queue_split(hash, node);
      break;
  }
  return false;
}

[[gnu::flatten]] void DashIndex::replace(Hash hash, Reference from, Reference to) {
  const dash::Probe probe = dash::Probe::of(hash);
  dash::Segment& segment = lock_home(hash).segment;
  segment.replace(probe, from, to, persistence_);
  segment.unlock(probe.home);
}

[[gnu::flatten]] void DashIndex::erase(Hash hash, Reference reference) {
  const dash::Probe probe = dash::Probe::of(hash);
  dash::Segment& segment = lock_home(hash).segment;
  segment.erase(probe, reference, persistence_);
  segment.unlock(probe.home);
  shrinker_.note_erase(hash, segment);
}

dash::Node& DashIndex::lock_home(Hash hash) {
  const unsigned home = dash::Probe::of(hash).home;
  for (dash::Route route = route_of(hash);; route = ask_tree(hash)) {
    dash::Segment& segment = route.segment();
    // Tested before the lock too, so that a stale route does not wait for another segment's split.
    if (segment.header(home).depth() > route.depth()) continue;
    segment.lock(home);
    const unsigned depth = segment.header(home).depth();
    if (depth == route.depth()) return route.node();
    // A merge has lowered the depth. The merged segment still holds every hash that it held before.
    if (depth < route.depth() && tree_.nodes().is_shrinking()) return route.node();
    segment.unlock(home);
    if (depth < route.depth()) throw IndexDamage("a segment has become shallower");
  }
}

[[gnu::noinline]] dash::Route DashIndex::ask_tree(Hash hash) {
  statistics_.directory_misses.add();
  const dash::SegmentTree::Leaf leaf = tree_.reach(hash);
  const dash::Route route(*leaf.node, leaf.depth);
  remember(hash, route);
  return route;
}

dash::Route DashIndex::retry_read(Hash hash) {
  statistics_.read_retries.add();
  return ask_tree(hash);
}

void DashIndex::confirm_route(Hash hash, dash::Route route) {
  if (tree_.reach(hash).depth < route.depth() && !tree_.nodes().is_shrinking()) {
    throw IndexDamage("a link has gone");
  }
}

void DashIndex::remember(Hash hash, dash::Route route) {
  if (directory_.remember(hash, route, tree_.nodes().node_count())) resize_wanted_.ring();
}

std::optional<ScanCursor> DashIndex::collect(ScanCursor cursor,
                                             std::vector<Reference>& references) {
  references.reserve(dash::kSegmentSlots);
  dash::Route route = route_of(cursor);
  if (route.segment().header(0).depth() < route.depth()) confirm_route(cursor, route);
  while (!route.segment().collect(route.depth(), references)) {
    references.clear();
    const dash::SegmentTree::Leaf leaf = tree_.reach(cursor);
    for (unsigned home = 0; home < dash::kHomes; ++home) {
      dash::SegmentTree::confirm_depth(leaf, home);
    }
    route = retry_read(cursor);
  }
  return dash::next_segment(cursor, route.depth());
}

IndexAudit DashIndex::self_check() {
  IndexAudit audit;
  std::uint64_t reached = 0;
  for (std::optional<Hash> prefix = 0; prefix; ++reached) {
    const dash::SegmentTree::Leaf leaf = tree_.reach(*prefix);
    if (leaf.node->prefix != *prefix || &tree_.nodes().at(leaf.node->id) != leaf.node) {
      audit.report("node " + std::to_string(leaf.node->id) + " is linked in the wrong place");
    }
    dash::audit_segment(leaf.node->segment, *prefix, leaf.depth, hasher_, audit);
    prefix = dash::next_segment(*prefix, leaf.depth);
  }
  if (reached != tree_.nodes().node_count()) {
    audit.report("the tree reaches " + std::to_string(reached) + " of " +
                 std::to_string(tree_.nodes().node_count()) + " segments");
  }
  if (!tree_.nodes().is_shrinking()) directory_.audit(audit);
  return audit;
}

std::uint64_t DashIndex::capacity_slots() const {
  return std::uint64_t{tree_.nodes().node_count()} * dash::kSegmentSlots;
}

IndexStats DashIndex::stats() const {
  const std::uint64_t segments = tree_.nodes().node_count();
  const std::uint64_t queued = split_queue_.size();
  return {
      .capacity_slots = capacity_slots(),
      .resizes = statistics_.splits.value(),
      .slots_moved_in_background = statistics_.slots_moved_in_background.value(),
      .slots_moved_by_writers = statistics_.slots_moved_by_writers.value(),
      .resizing = queued != 0 || tree_.nodes().any_leased() || directory_.doubling() ||
                  shrinker_.has_work(),
      .details = {{"segments", segments},
                  {"merges", statistics_.merges.value()},
                  {"directory_depth", directory_.depth()},
                  {"doublings", statistics_.doublings.value()},
                  {"directory_misses", statistics_.directory_misses.value()},
                  {"read_retries", statistics_.read_retries.value()},
                  {"displacements", statistics_.displacements.value()},
                  {"stash_inserts", statistics_.stash_inserts.value()},
                  {"stash_drains", statistics_.stash_drains.value()},
                  {"refused_inserts", statistics_.refused_inserts.value()},
                  {"splits_queued", queued},
                  {"split_queue_overflows", statistics_.split_queue_overflows.value()},
                  {"splits_recovered", statistics_.splits_recovered.value()},
                  {"segments_recovered", statistics_.segments_recovered.value()},
                  {"duplicates_removed", statistics_.duplicates_removed.value()}},
  };
}

}  // namespace stillcached
