#pragma once

#include <array>

#include "core/index/dash/segment.h"
#include "core/index/engine.h"

namespace stillcached::dash {

/// Divides the keys of a segment by the next bit of their hashes: those with a one leave. Used by
/// one thread, within one epoch.
///
/// Most slots carry that bit in their lookahead. Only the others have their records read.
class Partition {
 public:
  Partition(Segment& segment, unsigned depth, const ReferenceHasher& hasher)
      : segment_(segment), depth_(depth), hasher_(hasher) {}

  /// Looks at the segment, and hashes what it must and has not yet. A call before the locks are
  /// taken leaves little or nothing for the call under them.
  void survey();

  unsigned stashed_count() const;

  /// Whether some number of splits would part a stashed key from `hash`.
  bool can_part_stash_from(Hash hash) const;

  /// The rest requires all the segment's locks, and a survey under them. Nothing here is flushed.
  SlotSet leaving() const;
  unsigned leaving_count() const;

  /// Overwrites `sibling`, which no other thread can reach, and leaves it locked.
  void copy_leaving_to(Segment& sibling) const;

  /// Requires that a reader who is turned away from the segment can find the sibling.
  void remove_leaving() const;

  /// Completes a `remove_leaving` that a crash cut short anywhere, but for the headers.
  static void finish_removal(Segment& segment, const SlotSet& leaving);

 private:
  struct Entry {
    Slot seen;
    Hash hash = 0;  ///< if the slot lacks a lookahead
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
