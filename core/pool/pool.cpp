#include "core/pool/pool.h"

#include <algorithm>
#include <bit>
#include <random>
#include <stdexcept>
#include <utility>

#include <fmt/core.h>

#include "core/base/check.h"
#include "core/base/hash.h"

namespace stillcached {
namespace {

std::uint64_t checksum_of(const PoolIdentity& identity) {
  return hash_bytes(&identity, offsetof(PoolIdentity, checksum));
}

std::uint64_t random_seed() {
  std::random_device device;
  return std::uint64_t{device()} << 32 | device();
}

void validate(const PoolMemory& memory) {
  const auto& identity = reinterpret_cast<const PoolRoot*>(memory.metadata.data())->identity;
  if (memory.metadata.size() < sizeof(PoolRoot) || identity.magic != kPoolMagic) {
    throw std::runtime_error("it is not a stillcached pool");
  }
  if (identity.format_version > kFormatVersion) {
    throw std::runtime_error(
        fmt::format("it has format {} and this version reads up to format {}; upgrade stillcached",
                    identity.format_version, kFormatVersion));
  }
  const bool is_sound =
      identity.checksum == checksum_of(identity) &&
      std::cmp_greater_equal(identity.extent_shift,
                             std::countr_zero(PoolGeometry::kMinExtentBytes)) &&
      std::cmp_less_equal(identity.extent_shift, std::countr_zero(PoolGeometry::kMaxExtentBytes)) &&
      identity.table_rows <= memory.mapping.size() >> identity.extent_shift &&
      identity.table_rows <= (memory.metadata.size() - sizeof(PoolRoot)) / sizeof(ExtentEntry);
  if (!is_sound) throw std::runtime_error("its root is damaged; move it away to start empty");
}

}  // namespace

PoolGeometry PoolGeometry::for_budget(std::size_t budget_bytes) {
  constexpr std::size_t kWantedExtents = 256;
  budget_bytes = std::max(budget_bytes, kMinBudgetBytes);
  const std::size_t extent_bytes =
      std::clamp(std::bit_floor(budget_bytes / kWantedExtents), kMinExtentBytes, kMaxExtentBytes);
  return {.extent_bytes = extent_bytes, .extent_count = budget_bytes / extent_bytes};
}

void format_pool(const PoolMemory& memory, const PoolGeometry& geometry,
                 std::span<const std::span<std::byte>> areas) {
  CHECK(memory.metadata.size() >= geometry.metadata_bytes(memory.mapping.size()));
  CHECK(memory.mapping.size() <= Reference{1} << kReferenceBits);
  auto* root = reinterpret_cast<PoolRoot*>(memory.metadata.data());
  auto* table = reinterpret_cast<ExtentEntry*>(root + 1);

  std::size_t missing = geometry.extent_count;
  for (const std::span<std::byte> area : areas) {
    const std::size_t offset = area.data() - memory.mapping.data();
    const std::size_t first = (offset + geometry.extent_bytes - 1) / geometry.extent_bytes;
    const std::size_t end = (offset + area.size()) / geometry.extent_bytes;
    for (std::size_t extent = first; extent < end && missing > 0; ++extent, --missing) {
      table[extent].owner = ExtentOwner{.use = ExtentUse::free}.pack();
    }
  }
  CHECK(missing == 0);

  root->identity = {
      .magic = kPoolMagic,
      .format_version = kFormatVersion,
      .extent_shift = static_cast<std::uint32_t>(std::countr_zero(geometry.extent_bytes)),
      .table_rows = memory.mapping.size() / geometry.extent_bytes,
      .budget_bytes = geometry.budget_bytes(),
      .hash_seed = random_seed(),
      .checksum = 0,
  };
  root->identity.checksum = checksum_of(root->identity);
}

Pool::Pool(const PoolMemory& memory, Persistence& persistence)
    : memory_(memory),
      persistence_(persistence),
      root_(reinterpret_cast<PoolRoot*>(memory.metadata.data())),
      table_(reinterpret_cast<ExtentEntry*>(root_ + 1)) {
  validate(memory);
  extent_shift_ = static_cast<int>(root_->identity.extent_shift);
  table_rows_ = static_cast<ExtentId>(root_->identity.table_rows);
}

void Pool::set_owner(ExtentId extent, ExtentOwner owner) const {
  table_[extent].owner = owner.pack();
  // The row is one line and one sector, so the owner is never durable before the rest of it.
  persistence_.flush_and_fence(FlushKind::extent_table, &table_[extent], sizeof(ExtentEntry));
}

void Pool::make_root_durable() const {
  persistence_.flush_and_fence(FlushKind::root, root_, offsetof(PoolRoot, engine_root));
  persistence_.sync(root_, sizeof(PoolRoot));
}

}  // namespace stillcached
