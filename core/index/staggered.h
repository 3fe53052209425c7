/// With even hashes, the segments of an extendible table fill at one pace and split in a wave, so
/// its bytes for each key swing twofold. A cache has it worst: once a wave has begun, chance takes
/// it to its end, while the items that it displaces make it ever less needed.
///
/// So keys are made twice as dense at one end of the hashes as at the other. Then some segments are
/// always due, and the table is equally full at every size. The idea is that of spiral storage.
#pragma once

#include "core/index/remapped.h"

namespace stillcached {

/// Bends the top half of a hash, as a fraction u, to about log2(1 + u). Part of the pool's format.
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
