#pragma once

#include <array>

#include "core/index/dash/segment.h"

namespace stillcached::dash {

/// Merges a sibling's keys back into a segment, undoing a Partition. The constructor finds a slot
/// in the segment's buckets for each key. No record is read, and no cache line is flushed. Requires
/// all locks of both segments.
class SegmentMerge {
 public:
  SegmentMerge(Segment& segment, Segment& sibling);

  /// Whether every key found a slot. The other functions require that it did.
  bool fits() const { return fits_; }

  /// The slots of the segment that the sibling's keys will take.
  const SegmentSlotMask& arriving() const { return arriving_; }

  /// Copies the sibling's keys into the segment, which then serves the hashes of both at `depth`.
  void copy_arriving(unsigned depth) const;

  /// Marks the sibling as merged away and clears it. Requires that a reader who then retries will
  /// find the merged segment.
  void empty_sibling() const;

 private:
  bool place(unsigned bucket, Slot slot);

  Segment& segment_;
  Segment& sibling_;
  bool fits_ = true;
  SegmentSlotMask arriving_{};
  std::array<std::array<Slot, kBucketSlots>, kSegmentBuckets> arrivals_{};
};

}  // namespace stillcached::dash
