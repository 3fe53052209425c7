#pragma once

#include <algorithm>
#include <cstdint>

#include "core/log/eras.h"
#include "core/pool/pool.h"

namespace stillcached {

/// Turns an item's sequence number into the CAS id that clients see. Thread-safe.
///
/// A sequence number has 24 bits for the count within its era, but a key seldom needs more than a
/// few. A CAS id keeps only 10 of those bits. That holds ids below 2^49 for the life of a pool,
/// which is small enough that JavaScript and PHP do not round them. A key that has used up the ids
/// of an era starts a new era.
///
/// In pool format 1, the CAS id is the sequence number itself. Items that were written in that
/// format keep their ids, and later ids continue from the highest that it can have issued.
class CasIds {
 public:
  static constexpr int kBitsPerEra = 10;
  static constexpr Sequence kIdsPerEra = Sequence{1} << kBitsPerEra;

  explicit CasIds(Era first_compact_era)
      : first_compact_(first_sequence_of(first_compact_era)),
        offset_(first_compact_ - (first_compact_era << kBitsPerEra)) {}

  /// Returns the CasIds of a pool that is being opened. This may store `first_compact_era`, which
  /// shares a cache line with the era ceiling. So call it before constructing Eras, which makes
  /// that cache line durable.
  static CasIds open(const Pool& pool) {
    PoolRoot& root = pool.root();
    root.first_compact_era = first_compact_era_of(root);
    return CasIds(root.first_compact_era);
  }

  /// The first era whose CAS ids have the short form. If the root does not record it, all existing
  /// items use their sequence numbers as ids. When the cause is damage to the root, that changes
  /// their ids, but only to higher ones, so no id repeats.
  static Era first_compact_era_of(const PoolRoot& root) {
    const Era ceiling = root.era_ceiling.try_load().value_or(0);
    if (root.identity.format_version == kFirstFormatVersion) return ceiling;
    return std::min(root.first_compact_era.try_load().value_or(ceiling), ceiling);
  }

  /// Requires one of the first kIdsPerEra numbers of an era, or a number from format 1.
  std::uint64_t of(Sequence sequence) const {
    if (sequence < first_compact_) return sequence;
    return offset_ + (era_of(sequence) << kBitsPerEra) + sequence % kIdsPerEra;
  }

 private:
  Sequence first_compact_;
  std::uint64_t offset_;
};

}  // namespace stillcached
