/// Dash-LH: Dash's segments under linear hashing (Lu, Hao, Wang and Lo, VLDB 2020).
/// docs/engine-dash-lh.md describes it, and core/index/engine.h is its contract. Thread-safe.
#pragma once

#include <atomic>
#include <optional>
#include <string_view>
#include <vector>

#include "core/index/dash_lh/segments.h"
#include "core/index/engine.h"

namespace stillcached {

class DashLhIndex {
 public:
  static constexpr std::string_view kName = "dash-lh";
  static constexpr Residence kResidence = Residence::pool;
  static constexpr bool kShrinks = false;

  DashLhIndex(const IndexContext& context, IndexStart start);

  void prefetch_buckets(Hash hash) const {
    const dash_lh::Route route = segments_.guess(hash);
    if (route.node != nullptr) route.node->segment.prefetch_buckets(dash::Probe::of(hash).home);
  }

  template <typename Visit>
  void for_each_candidate(Hash hash, Visit&& visit) const {
    const dash_lh::Route route = segments_.guess(hash);
    if (route.node == nullptr) return;
    const dash::Probe probe = dash::Probe::of(hash);
    const dash::Segment& segment = route.node->segment;
    segment.search(probe, segment.header(probe.home), [&](dash::Position, Reference reference) {
      visit(reference);
      return false;
    });
  }

  template <typename IsKey>
  Reference find(Hash hash, IsKey&& is_key) {
    const dash::Probe probe = dash::Probe::of(hash);
    Reference candidate = kNoReference;
    const auto accept = [&](const auto& /*place*/, Reference reference) {
      candidate = reference;
      return is_key(reference);
    };
    for (;; counters_.read_retries.add()) {
      const dash_lh::Route route = segments_.reach(hash);
      const dash::Segment& segment = route.node->segment;
      const dash::BucketHeader before = segment.header(probe.home);
      if (segment.search(probe, before, accept) ||
          (before.has_chained() && segments_.chains().search(*route.node, probe, accept))) {
        return candidate;
      }
      if (before.depth() != route.depth) segments_.explain_header(route, probe.home);
      if (segment.confirms_miss(probe.home, before, route.depth)) return kNoReference;
    }
  }

  [[nodiscard]] bool insert(Hash hash, Reference reference);
  void replace(Hash hash, Reference from, Reference to) { rewrite(hash, from, to); }
  void erase(Hash hash, Reference reference) { rewrite(hash, reference, kNoReference); }

  /// Covers one segment. The cursor is the lowest hash not yet covered, which no split changes.
  std::optional<ScanCursor> collect(ScanCursor cursor, std::vector<Reference>& references);

  ResizeOutcome resize_step();
  ResizeOutcome make_room(Hash hash);
  /// Allows for segments that are half full at the end of a round of splits, for chains, and for
  /// the extents that are allocated in advance.
  static std::size_t peak_bytes(std::size_t keys) { return keys * 21; }

  /// Visits nothing: an insert is refused only after it has tried to displace other keys.
  template <typename Visit>
  void for_each_blocker(Hash /*hash*/, Visit&& /*visit*/) const {}

  IndexAudit self_check();
  IndexStats stats() const;
  std::uint64_t capacity_slots() const;

 private:
  /// How often the rare paths ran. Aligned, so that the counters share no cache line with data that
  /// lookups read.
  struct alignas(kCacheLineBytes) Counters {
    SharedCounter chain_inserts;
    SharedCounter chain_buckets;
    SharedCounter refused_inserts;
    SharedCounter read_retries;
    SharedCounter slots_moved_in_background;
    SharedCounter slots_moved_by_writers;
  };

  /// Returns the segment that holds `hash`, with the lock of the hash's home taken.
  dash_lh::Route lock_home(Hash hash);
  /// Erases if `to` is kNoReference.
  void rewrite(Hash hash, Reference from, Reference to);

  void want_splits(unsigned count);
  ResizeOutcome split_step(SharedCounter& slots_moved);
  bool is_worth_splitting();

  const ReferenceHasher& hasher_;
  Persistence& persistence_;
  Doorbell& resize_wanted_;
  dash_lh::Segments segments_;
  Counters counters_;
  /// The segment count that the requested splits will lead to.
  std::atomic<dash_lh::SegmentNumber> wanted_count_{0};
};

static_assert(IndexEngine<DashLhIndex>);

}  // namespace stillcached
