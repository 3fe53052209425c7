#include "core/log/segment_reader.h"

#include <sys/mman.h>

#include <algorithm>

namespace stillcached {

SegmentReader::SegmentReader(const Segments& segments, ExtentId extent, Range range)
    : segments_(segments),
      salt_(segments.salt(extent)),
      start_(segments.pool().start_of(extent)),
      mark_(start_ + std::min<std::uint64_t>(segments.pool().entry(extent).committed_bytes,
                                             segments.pool().extent_bytes())),
      end_(range == Range::committed ? mark_ : start_ + segments.pool().extent_bytes()),
      position_(range == Range::past_the_mark ? mark_ : start_) {
  // A pool on a disk is mapped without read-ahead.
  if (range != Range::past_the_mark &&
      segments.pool().persistence().method() == Persistence::Method::syncs) {
    madvise(segments.pool().at(start_), mark_ - start_, MADV_WILLNEED);
  }
}

Reference SegmentReader::next() {
  while (position_ < end_) {
    const Reference reference = position_;
    const std::optional<Record> record = segments_.record_within_bounds(reference);
    if (record && !record->key().empty()) {
      const std::uint32_t difference = record->implied_salt() ^ salt_;
      if (difference == 0 || difference == Record::kVoidSalt) {
        position_ += record->size_bytes();
        if (difference == 0) return reference;
        continue;
      }
    }
    if (position_ >= mark_) break;
    met_damage_ = true;
    position_ += kRecordAlignment;
  }
  return kNoReference;
}

}  // namespace stillcached
