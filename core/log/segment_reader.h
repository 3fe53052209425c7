#pragma once

#include <cstdint>
#include <vector>

#include "core/log/record.h"
#include "core/pool/pool.h"

namespace stillcached {

/// What a segment's checksums are XORed with. It differs with each use of an extent, so that what
/// is left from the last never passes. The pool's seed is secret, so that no client can plant a
/// value whose leftovers would.
std::uint32_t salt_of(const Pool& pool, Era opened_era);

/// Offsets in a segment.
struct Stretch {
  std::size_t from = 0;
  std::size_t to = 0;
};

/// Walks the records of a segment, skipping those that are void. Needs nothing but the pool.
class SegmentReader {
 public:
  /// What bytes that are no record mean.
  enum class BadBytes { damage, torn_tail };

  /// Reads what is committed.
  SegmentReader(const Pool& pool, ExtentId extent)
      : SegmentReader(pool, extent, {0, pool.entry(extent).committed_bytes}, BadBytes::damage) {}

  /// To read past the committed mark requires that nobody appends.
  SegmentReader(const Pool& pool, ExtentId extent, Stretch stretch, BadBytes bad_bytes);

  /// The next intact record, or kNoReference. Passes over damage, and stops at a torn tail.
  Reference next();
  void skip_to_end();

  /// The offset in the segment up to which it was read.
  std::uint32_t offset() const { return static_cast<std::uint32_t>(position_ - start_); }
  /// Of the records that were read.
  Era newest_era() const { return newest_era_; }
  /// The damage that was passed over.
  const std::vector<Stretch>& gaps() const { return gaps_; }

 private:
  enum class Finding { record, void_record, nothing };

  Finding look() const;
  void pass_over_damage();

  const Pool& pool_;
  const BadBytes bad_bytes_;
  const std::uint32_t salt_;
  const Reference start_;
  const Reference end_;
  Reference position_;
  Era newest_era_ = 0;
  std::vector<Stretch> gaps_;
};

}  // namespace stillcached
