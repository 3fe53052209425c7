/// A checksum over the index, which a clean stop stores and the next start verifies. An index that
/// is in use has no checksum, so there an empty bucket cannot be told from one that damage has
/// zeroed.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "core/base/hash.h"
#include "core/pool/pool.h"

namespace stillcached {

/// The extents that the checksum covers: only the index's first GiB, to bound the time that a stop
/// and a start take.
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
  for (const ExtentId extent : extents) pool.page_cache().read_ahead(pool.bytes_of(extent));
  for (const ExtentId extent : extents) {
    digest = hash_bytes(pool.bytes_of(extent).data(), pool.extent_bytes(), digest);
  }
  return digest;
}

}  // namespace stillcached
