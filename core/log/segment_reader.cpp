#include "core/log/segment_reader.h"

#include <algorithm>

namespace stillcached {

std::uint32_t salt_of(const Pool& pool, Era opened_era) {
  return static_cast<std::uint32_t>(
      hash_bytes(&opened_era, sizeof(opened_era), pool.identity().hash_seed));
}

SegmentReader::SegmentReader(const Pool& pool, ExtentId extent, Stretch stretch, BadBytes bad_bytes)
    : pool_(pool),
      bad_bytes_(bad_bytes),
      salt_(salt_of(pool, pool.owner(extent).name)),
      start_(pool.start_of(extent)),
      end_(start_ + std::min(stretch.to, pool.extent_bytes())),
      position_(start_ + stretch.from) {
  if (bad_bytes == BadBytes::damage) pool.page_cache().read_ahead({pool.at(start_), end_ - start_});
}

SegmentReader::Finding SegmentReader::look() const {
  const Record record(pool_.at(position_));
  const std::size_t room = end_ - position_;
  if (room < sizeof(RecordHeader) || record.size_bytes() > room || record.key().empty()) {
    return Finding::nothing;
  }
  const std::uint32_t difference = record.implied_salt() ^ salt_;
  if (difference == 0) return Finding::record;
  return difference == Record::kVoidSalt ? Finding::void_record : Finding::nothing;
}

Reference SegmentReader::next() {
  while (position_ < end_) {
    const Reference reference = position_;
    const Finding finding = look();
    if (finding == Finding::nothing) {
      if (bad_bytes_ == BadBytes::torn_tail) break;
      pass_over_damage();
      continue;
    }
    const Record record(pool_.at(reference));
    position_ += record.size_bytes();
    if (finding == Finding::void_record) continue;
    newest_era_ = std::max(newest_era_, era_of(record.sequence()));
    return reference;
  }
  return kNoReference;
}

void SegmentReader::skip_to_end() {
  while (next() != kNoReference) {
  }
}

void SegmentReader::pass_over_damage() {
  // In random bytes, nearly every offset looks like the header of a long record, and hashing all of
  // those would take minutes for each segment. So an offset with an impossible era is skipped
  // without computing a checksum.
  const Era ceiling = pool_.root().era_ceiling.try_load().value_or(kEraLimit);
  const auto is_record = [&] {
    return end_ - position_ >= sizeof(RecordHeader) &&
           era_of(Record(pool_.at(position_)).sequence()) < ceiling && look() != Finding::nothing;
  };
  const std::size_t from = offset();
  position_ += Record::kLeastBytes;
  while (position_ < end_ && !is_record()) position_ += kRecordAlignment;
  position_ = std::min(position_, end_);
  gaps_.push_back({from, offset()});
}

}  // namespace stillcached
