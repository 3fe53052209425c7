#pragma once

#include <cstdint>
#include <optional>

#include "core/log/segments.h"

namespace stillcached {

/// Walks the records of a segment, skipping those that are void. To read past the mark requires
/// that nobody appends.
///
/// Below the committed mark, bytes that are no record are passed over: damage, or sectors that a
/// power cut took. Above it they are the segment's torn end.
class SegmentReader {
 public:
  enum class Range { committed, past_the_mark, all };

  SegmentReader(const Segments& segments, ExtentId extent, Range range = Range::committed);

  /// The next intact record, or kNoReference.
  Reference next();

  /// The offset in the segment up to which it was read.
  std::uint32_t offset() const { return static_cast<std::uint32_t>(position_ - start_); }
  bool met_damage() const { return met_damage_; }

 private:
  const Segments& segments_;
  const std::uint32_t salt_;
  const Reference start_;
  const Reference mark_;
  const Reference end_;
  Reference position_;
  bool met_damage_ = false;
};

}  // namespace stillcached
