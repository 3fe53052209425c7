#include "core/pool/identity.h"

#include <algorithm>
#include <cstring>
#include <stdexcept>

#include <fmt/core.h>

#include "core/base/hash.h"
#include "core/pool/pool.h"

namespace stillcached {
namespace {

bool fits_together(const PoolIdentity& identity) {
  if (identity.extent_shift >= kReferenceBits) return false;
  const std::uint64_t extent_bytes = std::uint64_t{1} << identity.extent_shift;
  const std::uint64_t metadata_bytes = sizeof(PoolRoot) + identity.table_rows * sizeof(ExtentEntry);
  return extent_bytes >= PoolGeometry::kMinExtentBytes &&
         extent_bytes <= PoolGeometry::kMaxExtentBytes &&
         identity.mapped_bytes <= Reference{1} << kReferenceBits &&
         identity.table_rows <= identity.mapped_bytes / extent_bytes &&
         identity.first_extent < identity.table_rows &&
         identity.budget_bytes <= (identity.table_rows - identity.first_extent) * extent_bytes &&
         identity.root_offset + metadata_bytes <= identity.first_extent * extent_bytes;
}

}  // namespace

std::uint64_t checksum_of(const PoolIdentity& identity) {
  return hash_bytes(&identity, offsetof(PoolIdentity, checksum));
}

std::uint64_t container_checksum(std::span<const std::byte> before_the_root) {
  constexpr std::size_t kHeaderBytes = 8192;
  // The heap size is covered too: it is the one word of its header that libpmemobj does not check.
  constexpr std::size_t kHeapSizeOffset = 6176;
  if (before_the_root.size() < kHeaderBytes) return 0;
  const std::span<const std::byte> covered = before_the_root.subspan(kHeaderBytes);
  return hash_bytes(covered.data(), covered.size(),
                    hash_bytes(&before_the_root[kHeapSizeOffset], sizeof(std::uint64_t)));
}

std::optional<PoolIdentity> find_identity(std::span<const std::byte> bytes) {
  const std::size_t end = std::min(bytes.size(), PoolGeometry::kMaxRootEnd);
  std::uint32_t latest_format = 0;
  for (std::size_t page = 0; page + sizeof(PoolIdentity) <= end; page += alignof(PoolRoot)) {
    PoolIdentity identity;
    std::memcpy(&identity, &bytes[page], sizeof(identity));
    if (identity.magic != kPoolMagic) continue;
    const bool is_in_place = page == identity.root_offset ||
                             page == identity.root_offset + offsetof(PoolRoot, spare_identity);
    if (identity.format_version <= kFormatVersion && identity.checksum == checksum_of(identity) &&
        is_in_place && identity.root_offset % alignof(PoolRoot) == 0 && fits_together(identity)) {
      return identity;
    }
    latest_format = std::max(latest_format, identity.format_version);
  }
  if (latest_format <= kFormatVersion) return std::nullopt;
  throw std::runtime_error(
      fmt::format("it has format {} and this version reads up to format {}; upgrade stillcached",
                  latest_format, kFormatVersion));
}

}  // namespace stillcached
