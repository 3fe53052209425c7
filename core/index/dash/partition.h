#pragma once

#include <array>

#include "core/index/dash/segment.h"
#include "core/index/engine.h"

namespace stillcached::dash {

/// Divides the keys of a segment for a split, by the next bit of their hashes. Keys whose bit is
/// one leave for the new sibling segment. Used by one thread, within one epoch.
///
/// Most slots carry that bit in their lookahead. Only the others have their records read.
class Partition {
 public:
  Partition(Segment& segment, unsigned depth, const ReferenceHasher& hasher)
      : segment_(segment), depth_(depth), hasher_(hasher) {}

  /// Reads the segment's slots and decides which keys leave, skipping slots that are unchanged
  /// since the last call. Calling it once before taking the locks leaves few or no records to read
  /// in the call under the locks.
  void classify_keys();

  unsigned stashed_count() const;

  /// Whether any number of splits could separate some stashed key from `hash`.
  bool can_part_stash_from(Hash hash) const;

  /// The remaining functions require all the segment's locks, and a `classify_keys` made under
  /// them. None of them flushes a cache line.
  SegmentSlotMask leaving() const;
  unsigned leaving_count() const;

  /// Overwrites `sibling`, which no other thread can reach, with the keys that leave. The sibling
  /// is left with all its locks held.
  void copy_leaving_to(Segment& sibling) const;

  /// Removes the keys that leave, and increments the segment's depth. Requires that a reader who
  /// then retries will find the sibling.
  void remove_leaving() const;

  /// Completes a `remove_leaving` that a crash interrupted at any point. Does not repair the
  /// headers.
  static void finish_removal(Segment& segment, const SegmentSlotMask& leaving);

 private:
  struct Entry {
    Slot seen;
    Hash hash = 0;  ///< set only if the slot has no usable lookahead
    /// What the position holds after the split, in the segment and in its sibling. Indexed by the
    /// hash bit, since a branch on that would be mispredicted for every other key.
    std::array<Slot, 2> halves;
  };

  Entry& entry(Position at) { return entries_[at.bucket][at.slot]; }
  const Entry& entry(Position at) const { return entries_[at.bucket][at.slot]; }
  void assign(Position at, bool leaves, Slot deepened);

  Segment& segment_;
  const unsigned depth_;
  const ReferenceHasher& hasher_;
  std::array<std::array<Entry, kBucketSlots>, kSegmentBuckets> entries_;
};

}  // namespace stillcached::dash
