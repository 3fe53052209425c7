/// Dash-LH's array of segments: finds the segment of a hash, splits segments, and recovers them
/// after a crash. Thread-safe.
///
/// Advancing Next (see layout.h) only allows a split. Any thread may then do the split, in parallel
/// with other splits. Until it commits, the new segment's keys are found in its parent.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <mutex>

#include "core/base/anonymous_memory.h"
#include "core/base/counter.h"
#include "core/index/dash_lh/chains.h"
#include "core/index/dash_lh/layout.h"

namespace stillcached::dash_lh {

/// The segment that held some hash, and its depth at that time. The segment has been recovered. If
/// its headers show a greater depth, it has split since, and the hash may have moved.
struct Route {
  Node* node = nullptr;
  SegmentNumber number = 0;
  unsigned depth = 0;
};

class Segments {
 public:
  /// How many splits can be allowed and unfinished at once.
  static constexpr SegmentNumber kMaxPending = 8;

  /// How often the rare paths ran.
  struct alignas(kCacheLineBytes) Counters {
    SharedCounter splits;
    SharedCounter chains_dissolved;
    SharedCounter splits_recovered;
    SharedCounter segments_recovered;
    SharedCounter duplicates_removed;
  };

  Segments(const IndexContext& context, IndexStart start);

  /// The fast path of `reach`, which needs only arithmetic and one byte of a small table. The route
  /// has no node if the segment has yet to be recovered or created.
  Route guess(Hash hash) const { return route_at(hash, depth_of(hash, count_)); }
  /// Finds the segment of `hash`, and recovers it if this is its first use since the start. May
  /// throw IndexDamage.
  Route reach(Hash hash) {
    const Route route = guess(hash);
    return route.node != nullptr ? route : reach_slowly(hash);
  }
  /// Throws IndexDamage unless a split explains why a header's depth is not the route's.
  void explain_header(const Route& route, unsigned home) const;

  SegmentNumber count() const { return count_; }
  bool has_pending() const { return settled_ < count_; }
  bool is_expanding() const { return is_expanding_; }

  /// Allows one more split, after adding an extent if it must.
  ResizeOutcome advance_next();
  /// Makes one of the allowed splits. `idle` if there is none, and `needs_extent` if its child
  /// needs a chain and no bucket is free.
  ResizeOutcome split_pending(SharedCounter& slots_moved);
  /// Allocates in advance one more extent of the current segment array (see kStride in
  /// segments.cpp).
  ResizeOutcome expand();

  Chains& chains() { return chains_; }
  const Chains& chains() const { return chains_; }
  const Counters& counters() const { return counters_; }

 private:
  /// A segment's state in memory. From kReady on it is kReady plus the depth.
  static constexpr std::uint8_t kUntouched = 0;
  static constexpr std::uint8_t kBeingMade = 1;
  static constexpr std::uint8_t kRecovering = 2;
  static constexpr std::uint8_t kReady = 3;

  static std::uint8_t ready_at(unsigned depth) { return static_cast<std::uint8_t>(kReady + depth); }

  Node& node(SegmentNumber number) const {
    return *reinterpret_cast<Node*>(nodes_.at(std::size_t{number} * sizeof(Node)));
  }
  std::atomic<std::uint8_t>& state(SegmentNumber number) const {
    return states_.as<std::atomic<std::uint8_t>>()[number];
  }
  Route route_at(Hash hash, unsigned depth) const {
    const SegmentNumber number = number_of(hash, depth);
    const unsigned seen = state(number);
    if (seen < kReady) return {};
    return {&node(number), number, std::min(depth, seen - kReady)};
  }
  bool is_committed(SegmentNumber number) const {
    return node(number).depth.try_load(number).has_value();
  }

  // In segment_recovery.cpp.
  Route reach_slowly(Hash hash);
  /// Recovers the segment if necessary. Returns false if the split that creates it has not
  /// committed.
  bool make_ready(SegmentNumber number);
  unsigned recover(SegmentNumber number);
  void finish_split(SegmentNumber parent, unsigned depth);
  unsigned remove_duplicates(Node& repaired, unsigned depth);

  ResizeOutcome split(SegmentNumber child, SharedCounter& slots_moved);
  void commit_depth(SegmentNumber number, unsigned depth);
  void settle();

  IndexSpace& space_;
  Persistence& persistence_;
  const ReferenceHasher& hasher_;
  Root& root_;
  ExtentArray& nodes_;
  Chains chains_;
  AnonymousMemory states_;
  /// A copy of Root::segment_count, which is raised only after that is durable.
  std::atomic<SegmentNumber> count_;
  /// Every segment with a lower number than this was created by a split that has finished.
  std::atomic<SegmentNumber> settled_;

  alignas(kCacheLineBytes) std::mutex advancing_;  ///< only taken with try_lock
  std::atomic<bool> is_expanding_{false};
  Counters counters_;
};

}  // namespace stillcached::dash_lh
