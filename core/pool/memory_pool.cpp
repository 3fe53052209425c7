#include "core/pool/memory_pool.h"

#include <array>

namespace stillcached {
namespace {

/// The space for the metadata at the start of the mapping, rounded up to whole extents. The table
/// needs rows for those extents too; sizing it for twice the budget is ample.
std::size_t metadata_area_bytes(const PoolGeometry& geometry) {
  const std::size_t bytes = geometry.metadata_bytes(2 * geometry.budget_bytes());
  return (bytes / geometry.extent_bytes + 1) * geometry.extent_bytes;
}

}  // namespace

MemoryPool::MemoryPool(const PoolGeometry& geometry, std::optional<std::uint64_t> hash_seed)
    : mapping_(metadata_area_bytes(geometry) + geometry.budget_bytes(),
               AnonymousMemory::Pages::huge),
      memory_{.mapping = mapping_.bytes()} {
  format_pool(mapping_.bytes(), 0, geometry,
              std::array{mapping_.bytes().last(geometry.budget_bytes())}, hash_seed);
}

}  // namespace stillcached
