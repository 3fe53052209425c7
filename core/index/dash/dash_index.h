/// Dash: extendible hashing in the pool (Lu, Hao, Wang and Lo, VLDB 2020). docs/engine-dash.md
/// describes it, and core/index/engine.h is its contract. Thread-safe.
#pragma once

#include <optional>
#include <string_view>
#include <vector>

#include "core/index/dash/directory.h"
#include "core/index/dash/segment.h"
#include "core/index/dash/segment_tree.h"
#include "core/index/dash/shrinker.h"
#include "core/index/dash/split_queue.h"
#include "core/index/dash/statistics.h"
#include "core/index/engine.h"

namespace stillcached {

class DashIndex {
 public:
  static constexpr std::string_view kName = "dash";
  static constexpr Residence kResidence = Residence::pool;
  static constexpr bool kShrinks = true;

  /// A split is queued once this many keys are stashed. That leaves one bucket's worth of stash for
  /// the inserts that arrive before a rehash thread does the split.
  static constexpr unsigned kCrowdedStash = dash::kStashSlots - dash::kBucketSlots;

  DashIndex(const IndexContext& context, IndexStart start);

  void prefetch_buckets(Hash hash) const {
    const dash::Route route = directory_.route(hash);
    if (route.known()) route.segment().prefetch_buckets(dash::Probe::of(hash).home);
  }

  template <typename Visit>
  void for_each_candidate(Hash hash, Visit&& visit) const {
    const dash::Route route = directory_.route(hash);
    if (!route.known()) return;
    const dash::Probe probe = dash::Probe::of(hash);
    const dash::Segment& segment = route.segment();
    segment.search(probe, segment.header(probe.home), [&](dash::Position, Reference reference) {
      visit(reference);
      return false;
    });
  }

  template <typename IsKey>
  Reference find(Hash hash, IsKey&& is_key) {
    const dash::Probe probe = dash::Probe::of(hash);
    for (dash::Route route = route_of(hash);; route = retry_read(hash)) {
      const dash::Segment& segment = route.segment();
      const dash::BucketHeader before = segment.header(probe.home);
      Reference candidate = kNoReference;
      const auto accept = [&](dash::Position, Reference reference) {
        candidate = reference;
        return is_key(reference);
      };
      if (segment.search(probe, before, accept)) return candidate;
      // If keys moved or the segment split during the search, it may have missed the key.
      if (!segment.confirms_miss(probe.home, before, route.depth())) continue;
      if (before.depth() < route.depth()) confirm_route(hash, route);
      return kNoReference;
    }
  }

  [[nodiscard]] bool insert(Hash hash, Reference reference);
  void replace(Hash hash, Reference from, Reference to);
  void erase(Hash hash, Reference reference);

  /// Covers one segment. The cursor is the lowest hash not yet covered, which no resize changes.
  std::optional<ScanCursor> collect(ScanCursor cursor, std::vector<Reference>& references);

  ResizeOutcome resize_step();
  ResizeOutcome make_room(Hash hash);
  /// Under steady inserts and erases, segments split until they are about half full.
  static std::size_t peak_bytes(std::size_t keys) { return keys * 16; }

  /// Visits nothing: an insert is refused only after it has tried to displace other keys.
  template <typename Visit>
  void for_each_blocker(Hash /*hash*/, Visit&& /*visit*/) const {}

  IndexAudit self_check();
  IndexStats stats() const;
  std::uint64_t capacity_slots() const;

 private:
  dash::Route route_of(Hash hash) {
    const dash::Route route = directory_.route(hash);
    return route.known() ? route : ask_tree(hash);
  }

  dash::Route ask_tree(Hash hash);
  dash::Route retry_read(Hash hash);
  /// Called when a header's depth is lower than its route's. A split in progress or a merge can
  /// cause that, but so can damage. Checks the tree, and throws IndexDamage in the last case.
  void confirm_route(Hash hash, dash::Route route);
  void remember(Hash hash, dash::Route route);

  /// Returns the node that holds `hash`, with the lock of the hash's home taken.
  dash::Node& lock_home(Hash hash);

  void queue_split(Hash hash, dash::Node& node);
  /// Makes room in a crowded stash: by draining it if that is enough, or else by a split.
  ResizeOutcome relieve(Hash hash, const dash::SegmentTree::Leaf& leaf, SharedCounter& slots_moved);
  ResizeOutcome split(Hash hash, const dash::SegmentTree::Leaf& leaf, SharedCounter& slots_moved);
  dash::Directory::Doubling double_step();

  dash::Statistics statistics_;
  const ReferenceHasher& hasher_;
  Persistence& persistence_;
  Doorbell& resize_wanted_;
  dash::SegmentTree tree_;
  dash::Directory directory_;
  dash::Shrinker shrinker_;
  dash::SplitQueue split_queue_;
};

static_assert(IndexEngine<DashIndex>);

}  // namespace stillcached
