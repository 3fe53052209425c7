/// Skews hashes so that the segments of an extendible hash table do not all split at once.
///
/// With uniform hashes, segments fill at the same pace and split in a wave, so the table's bytes
/// per key vary by a factor of two. This is worst in a cache. Once a wave has begun, random
/// variation eventually splits the remaining segments too, although the items that are evicted to
/// make room mean that the extra slots are needed less and less.
///
/// So keys are made twice as dense at one end of the hash range as at the other. Then some segments
/// are always about to split, and the table is equally full at every size. The idea comes from
/// spiral storage.
#pragma once

#include "core/index/remapped.h"

namespace stillcached {

/// Treats the top 32 bits of a hash as a fraction u, and maps them to about log2(1 + u). This
/// function is part of the pool's format.
struct Stagger {
  static constexpr std::size_t kRootBytes = 0;

  Stagger() = default;
  Stagger(const IndexContext& /*context*/, IndexStart /*start*/) {}

  Hash operator()(Hash hash) const {
    const std::uint64_t top = hash >> 32;
    const std::uint64_t bulge = top * (UINT32_MAX - top) / 32 * 11;
    return hash + (bulge >> 32 << 32);
  }
};

template <IndexEngine Engine>
using Staggered = Remapped<Engine, Stagger>;

}  // namespace stillcached
