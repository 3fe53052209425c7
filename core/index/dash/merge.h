#pragma once

#include <array>

#include "core/index/dash/segment.h"

namespace stillcached::dash {

/// Undoes a Partition: finds a place in a segment's buckets for each key of its sibling. No record
/// is read, and nothing is flushed. Requires all locks of both.
class SegmentMerge {
 public:
  SegmentMerge(Segment& segment, Segment& sibling);

  /// The rest requires this.
  bool fits() const { return fits_; }

  /// The slots of the segment that the sibling's keys will take.
  const SlotSet& arriving() const { return arriving_; }

  /// From here on the segment answers for both halves, at `depth`.
  void copy_arriving(unsigned depth) const;

  /// Requires that a reader who is turned away from the sibling can find the segment.
  void empty_sibling() const;

 private:
  bool place(unsigned bucket, Slot slot);

  Segment& segment_;
  Segment& sibling_;
  bool fits_ = true;
  SlotSet arriving_{};
  std::array<std::array<Slot, kBucketSlots>, kSegmentBuckets> arrivals_{};
};

}  // namespace stillcached::dash
