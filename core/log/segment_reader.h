#pragma once

#include <cstdint>
#include <vector>

#include "core/log/record.h"
#include "core/pool/pool.h"

namespace stillcached {

/// Returns a segment's salt, with which the checksums of its records are XORed. The salt differs
/// with each use of an extent, so records left from an earlier use never pass as valid. It also
/// depends on the pool's secret seed, so a client cannot craft a value whose leftover bytes would.
std::uint32_t salt_of(const Pool& pool, Era opened_era);

/// How many threads should share a pass over the whole log, if `wanted` may use a processor. A
/// thread reads one segment at a time, and a disk needs several reads at once to reach its speed.
inline std::size_t log_reading_threads(const Pool& pool, std::size_t wanted) {
  constexpr std::size_t kThreadsWaitingForDisk = 4;
  return wanted > 1 && pool.is_on_disk() ? wanted + kThreadsWaitingForDisk : wanted;
}

/// A range of byte offsets in a segment. `to` is exclusive.
struct Stretch {
  std::size_t from = 0;
  std::size_t to = 0;
};

/// Iterates over the records of a segment in the order they were written, skipping voided ones. It
/// needs only the pool, and neither an index nor a Log. Not thread-safe.
class SegmentReader {
 public:
  /// How to treat bytes that are not a valid record: as damage, which is skipped, or as a write
  /// that a crash has torn, at which reading stops.
  enum class BadBytes { damage, torn_tail };

  /// Reads the segment up to its committed length.
  SegmentReader(const Pool& pool, ExtentId extent)
      : SegmentReader(pool, extent, {0, pool.entry(extent).committed_bytes}, BadBytes::damage) {}

  /// Reading past the committed length requires that no thread appends to the segment.
  SegmentReader(const Pool& pool, ExtentId extent, Stretch stretch, BadBytes bad_bytes);

  /// The next intact record, or kNoReference. Passes over damage, and stops at a torn tail.
  Reference next();
  void skip_to_end();

  /// The offset in the segment up to which it was read.
  std::uint32_t offset() const { return static_cast<std::uint32_t>(position_ - start_); }
  /// The newest era among the records that `next` has returned.
  Era newest_era() const { return newest_era_; }
  /// The damaged ranges that were skipped.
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
