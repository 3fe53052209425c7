/// A checksum over the index of a closed pool. An index that is in use can have none, and so cannot
/// tell an empty bucket from one that was zeroed.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "core/base/hash.h"
#include "core/pool/pool.h"

namespace stillcached {

/// Those of the first GiB, which bounds the time that a stop and a start take.
inline std::vector<ExtentId> digested_extents(const Pool& pool) {
  constexpr std::size_t kMostBytes = std::size_t{1} << 30;
  std::vector<ExtentId> extents = pool.extents_in(ExtentUse::index);
  extents.resize(std::min(extents.size(), kMostBytes / pool.extent_bytes()));
  return extents;
}

inline std::uint64_t index_digest(const Pool& pool) {
  PoolRoot& root = pool.root();
  // Format 1 has the first engine root only.
  const std::span<const std::byte> roots =
      root.engine_roots_in_use == EngineRoots::first ? root.engine_root : root.index_part();
  std::uint64_t digest = hash_bytes(roots.data(), roots.size(), root.engine);
  const std::vector<ExtentId> extents = digested_extents(pool);
  for (const ExtentId extent : extents) pool.read_ahead(pool.bytes_of(extent));
  for (const ExtentId extent : extents) {
    digest = hash_bytes(pool.bytes_of(extent).data(), pool.extent_bytes(), digest);
  }
  return digest;
}

}  // namespace stillcached
