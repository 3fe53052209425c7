/// A Dash segment: a small hash table of buckets, with a stash for keys that fit in neither of
/// their two buckets. Both Dash engines use it, and each has its own way to find a key's segment.
///
/// Thread-safe, by these rules:
///  - The lock of a home bucket guards its header and all keys with that home, wherever they are
///    stored. It is held until a change is durable, so no writer relies on a change that a crash
///    could undo.
///  - No lock guards an empty slot; it is claimed by compare-and-swap.
///  - A thread that holds a lock never waits for another, unless it is taking all of them in order.
///  - Readers ignore locks. A key that they find is current. A miss is valid only if
///    `confirms_miss` returns true.
#pragma once

#include <array>
#include <atomic>
#include <bit>
#include <cstdint>
#include <optional>
#include <vector>

#include "core/index/dash/bucket.h"
#include "core/index/dash/slot.h"
#include "core/index/engine.h"

namespace stillcached::dash {

/// One extra bucket follows the last home, so that every key's two buckets are adjacent.
inline constexpr unsigned kFirstStashBucket = kHomes + 1;
inline constexpr unsigned kSegmentBuckets = kFirstStashBucket + kStashBuckets;
inline constexpr unsigned kSegmentSlots = kSegmentBuckets * kBucketSlots;
inline constexpr unsigned kStashSlots = kStashBuckets * kBucketSlots;

struct Position {
  bool in_stash() const { return bucket >= kFirstStashBucket; }
  unsigned stash_bucket() const { return bucket - kFirstStashBucket; }

  unsigned bucket;
  unsigned slot;
};

/// Visits every position from `first_bucket` to the end of the stash.
template <typename Visit>
void for_each_position(unsigned first_bucket, Visit visit) {
  for (unsigned bucket = first_bucket; bucket < kSegmentBuckets; ++bucket) {
    for (unsigned slot = 0; slot < kBucketSlots; ++slot) visit(Position{bucket, slot});
  }
}

/// Some of a segment's slots: a bit for each, in a byte for each bucket.
using SegmentSlotMask = std::array<std::uint8_t, kSegmentBuckets>;

enum class Placement { in_bucket, by_displacement, in_stash, refused };

class Segment {
 public:
  // Loads acquire and stores release. A thread that sees a slot filled also sees its record, and
  // one that sees a slot cleared also sees the copy and the header that were stored before.
  Slot load(Position at) const {
    return buckets_[at.bucket].slots[at.slot].load(std::memory_order_acquire);
  }
  void store(Position at, Slot slot) {
    buckets_[at.bucket].slots[at.slot].store(slot, std::memory_order_release);
  }
  BucketHeader header(unsigned home) const {
    return buckets_[home].header.load(std::memory_order_acquire);
  }

  /// Requires the home's lock.
  void set_header(unsigned home, BucketHeader header) {
    buckets_[home].header.store(header, std::memory_order_release);
  }

  void prefetch_buckets(unsigned home) const {
    prefetch(&buckets_[home]);
    prefetch(&buckets_[home + 1]);
  }

  /// Calls `accept` with the position and reference of each slot whose tag matches, until it
  /// returns true. `before` is the home's header, read just before the call.
  template <typename Accept>
  bool search(Probe probe, BucketHeader before, Accept&& accept) const {
    const unsigned matches = buckets_[probe.home].match(Slot::bucket_tag(probe, false)) |
                             buckets_[probe.home + 1].match(Slot::bucket_tag(probe, true)) << 8;
    if (offer(probe.home, matches, accept)) return true;
    if (!before.has_overflow()) [[likely]] {
      return false;
    }
    return offer(kFirstStashBucket, match_stash(probe, before), accept);
  }

  /// Whether a miss is valid: no key of the home has moved since the header `before` was read, and
  /// the segment has not split beyond `depth`, the depth that the caller assumed.
  bool confirms_miss(unsigned home, BucketHeader before, unsigned depth) const {
    // Stops the compiler from moving the search's vector loads after the header load. It does not
    // know that they are atomic.
    std::atomic_signal_fence(std::memory_order_seq_cst);
    const BucketHeader after = header(home);
    return after.same_version(before) && after.depth() <= depth;
  }

  /// Appends at least the keys that stay in the segment for the whole call. Returns false if a move
  /// or a split may have hidden one.
  [[nodiscard]] bool collect(unsigned depth, std::vector<Reference>& references) const;

  /// The next four functions are exact only while no thread writes. A stashed key is "stranded" if
  /// both of its buckets are full.
  unsigned key_count(unsigned first_bucket = 0, unsigned end_bucket = kSegmentBuckets) const;
  unsigned stashed_count() const { return key_count(kFirstStashBucket); }
  unsigned stranded_count() const;
  bool has_free_slot_for(unsigned home) const;

  /// Whether every stash slot names a valid home. The other functions assume that it does.
  bool has_valid_homes() const;

  void lock(unsigned home);
  [[nodiscard]] bool try_lock(unsigned home);
  void unlock(unsigned home) { set_header(home, header(home).with_lock(false)); }

  /// Takes all locks in order. Returns false if the first is held, so that threads do not queue
  /// behind a stalled split.
  [[nodiscard]] bool try_lock_all();
  void unlock_all();

  /// `insert`, `replace` and `erase` require the lock of the key's home, and are durable on return.
  [[nodiscard]] Placement insert(Hash hash, Reference reference, Persistence& persistence);
  void replace(Probe probe, Reference from, Reference to, Persistence& persistence);
  void erase(Probe probe, Reference reference, Persistence& persistence);

  /// Durably moves stashed keys to their buckets where there is room, and returns how many.
  /// Requires all locks.
  unsigned drain_stash(Persistence& persistence);

  /// Derives the headers from the stash, and writes those that differ. Requires all locks, or that
  /// no other thread can reach the segment.
  void rebuild_headers(unsigned depth, bool locked);

  /// Durably removes the second copy of each key whose move a crash interrupted, without reading a
  /// record. Returns how many it removed. Requires that no other thread can reach the segment.
  unsigned remove_duplicates(Persistence& persistence);

 private:
  /// `matches` has a byte for each bucket from `first_bucket` on.
  template <typename Accept>
  bool offer(unsigned first_bucket, unsigned matches, Accept& accept) const {
    for (; matches != 0; matches &= matches - 1) {
      const unsigned bit = std::countr_zero(matches);
      const Position at{first_bucket + bit / 8, bit % 8};
      const Reference reference = load(at).reference();
      if (reference != kNoReference && accept(at, reference)) return true;
    }
    return false;
  }

  bool buckets_are_full(unsigned home) const;
  unsigned match_stash(Probe probe, BucketHeader header) const;
  Position position_of(Probe probe, Reference reference) const;
  void flush(FlushKind kind, Position at, Persistence& persistence) const;

  std::optional<Position> claim(unsigned bucket, Slot slot);
  std::optional<Position> claim_balanced(unsigned home, Slot at_home);
  std::optional<Position> claim_in_stash(Probe probe, Reference reference);
  bool displace(unsigned from, unsigned to, Slot newcomer, Persistence& persistence);

  std::array<Bucket, kSegmentBuckets> buckets_;
};
static_assert(sizeof(Segment) == 4032);

}  // namespace stillcached::dash
