#pragma once

#include <algorithm>
#include <cstdint>

#include "core/log/eras.h"
#include "core/pool/pool.h"

namespace stillcached {

/// Turns an item's sequence number into the CAS id that clients see. Thread-safe.
///
/// A sequence number has 24 bits for the count within its era, of which a key seldom needs more
/// than a few. An id keeps only 10 of them, which holds it below 2^49 for the life of a pool, where
/// JavaScript and PHP do not round it. A key that has used up its era's ids starts a new era.
///
/// Format 1 showed the sequence number itself. Its items keep those ids, and later ones go on from
/// the highest that it can have issued.
class CasIds {
 public:
  static constexpr int kBitsPerEra = 10;
  static constexpr Sequence kIdsPerEra = Sequence{1} << kBitsPerEra;

  explicit CasIds(Era first_compact_era)
      : first_compact_(first_sequence_of(first_compact_era)),
        offset_(first_compact_ - (first_compact_era << kBitsPerEra)) {}

  /// Those of a pool that is being opened. It may store a word in the line of the era's ceiling, so
  /// it comes before Eras, which makes that line durable.
  static CasIds open(const Pool& pool) {
    PoolRoot& root = pool.root();
    root.first_compact_era = first_compact_era_of(root);
    return CasIds(root.first_compact_era);
  }

  /// If the root does not tell, all items so far show their sequence numbers. After damage that
  /// changes their ids, but only to higher ones, so none repeats.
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
