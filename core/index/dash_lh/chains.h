/// The stash chains: linked lists of extra buckets. Linear hashing splits segments in a fixed
/// order, so a segment that fills up before its turn puts further keys in its chain.
///
/// Thread-safe by the rules of dash::Segment: a chained key is guarded by the lock of its home. A
/// chain grows at its head, and is freed only as a whole, by a split. A reader that is still in a
/// freed chain may follow a reused bucket into another chain, but the split has changed the header,
/// so the reader retries after a miss.
#pragma once

#include <atomic>
#include <cstddef>
#include <mutex>
#include <span>

#include "core/index/dash_lh/layout.h"
#include "core/index/engine.h"

namespace stillcached::dash_lh {

class Chains {
 public:
  static constexpr unsigned kMaxBuckets = 24;
  static constexpr unsigned kMaxSlots = kMaxBuckets * dash::kBucketSlots;

  enum class Placement { in_old_bucket, in_new_bucket, too_long, no_bucket, busy };

  Chains(const IndexContext& context, Root& root, const ExtentArray& nodes);

  /// Offers `accept` each slot of the chain, until it returns true.
  template <typename Accept>
  bool any_slot(const Node& node, Accept&& accept) const {
    return any_bucket(node, [&](ChainBucket& bucket) {
      for (std::atomic<dash::Slot>& slot : bucket.slots) {
        if (accept(slot)) return true;
      }
      return false;
    });
  }

  /// Like Segment::search, but offers the slot itself.
  template <typename Accept>
  bool search(const Node& node, dash::Probe probe, Accept&& accept) const {
    return any_slot(node, [&](std::atomic<dash::Slot>& slot) {
      const dash::Slot seen = slot;
      return seen.stashed_probe() == probe && accept(slot, seen.reference());
    });
  }

  /// Whether the chain ends properly, and all its buckets are owned by segment `number`.
  bool is_sound(const Node& node, SegmentNumber number) const;
  unsigned length(const Node& node) const;
  bool has_free_slot(const Node& node) const;

  /// `insert` and `rewrite` require the lock of the key's home, and are durable on return.
  /// `rewrite` erases if `to` is kNoReference, and returns false if the key is not in the chain.
  Placement insert(Node& node, SegmentNumber number, dash::Probe probe, Reference reference);
  bool rewrite(Node& node, dash::Probe probe, Reference from, Reference to) const;

  /// Durably clears slots whose keys have been copied elsewhere. Requires all the segment's locks.
  void clear(std::span<std::atomic<dash::Slot>* const> slots) const;
  /// Sets the headers' chained bits from the chain's contents, and frees the chain if it is empty.
  /// Requires all the segment's locks, or that no other thread can reach the segment.
  void tidy(Node& node) const;
  void flush(const Node& node) const;

  std::size_t slot_count() const { return std::size_t{bucket_count_} * dash::kBucketSlots; }
  /// Whether the last insert that needed a bucket found none.
  bool is_short() const { return is_short_; }
  ResizeOutcome add_extent();
  /// Grows the array of chain buckets to `bytes` in advance, or as far as free extents allow.
  /// Requires a single thread.
  void reserve(std::size_t bytes);

 private:
  template <typename Accept>
  bool any_bucket(const Node& node, Accept&& accept) const {
    ChainLink link = node.chain;
    // A damaged link ends the chain.
    for (unsigned seen = 0; seen < kMaxBuckets && link != 0 && link <= bucket_count_; ++seen) {
      if (accept(bucket(link))) return true;
      link = bucket(link).next;
    }
    return false;
  }
  ChainBucket& bucket(ChainLink link) const {
    return *reinterpret_cast<ChainBucket*>(array_.at((link - 1) * sizeof(ChainBucket)));
  }

  bool claim(Node& node, dash::Slot slot) const;
  ChainLink find_free_bucket();

  IndexSpace& space_;
  Persistence& persistence_;
  Root& root_;
  const ExtentArray& nodes_;
  ExtentArray& array_;
  std::atomic<ChainLink> bucket_count_;

  /// Guards the allocation of buckets. Only taken with try_lock, since its holder flushes cache
  /// lines.
  alignas(kCacheLineBytes) std::mutex mutex_;
  ChainLink last_examined_ = 0;
  std::atomic<bool> is_short_{false};
};

}  // namespace stillcached::dash_lh
