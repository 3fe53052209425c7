#include "core/pool/pool.h"

#include <algorithm>
#include <bit>
#include <random>

#include "core/base/check.h"
#include "core/pool/identity.h"
#include "core/pool/pool_damage.h"

namespace stillcached {
namespace {

std::uint64_t random_seed() {
  std::random_device device;
  return std::uint64_t{device()} << 32 | device();
}

PoolIdentity identity_in(std::span<const std::byte> mapping) {
  const std::optional<PoolIdentity> identity = find_identity(mapping);
  if (!identity || identity->mapped_bytes > mapping.size()) throw PoolDamage("its root is lost");
  return *identity;
}

void write_blank_root(PoolRoot& root, const PoolGeometry& geometry) {
  for (CheckedWord* word :
       {&root.era_ceiling, &root.rebuilt_era, &root.lost_era, &root.flush_all_era,
        &root.flush_all_deadline, &root.last_time, &root.clock_lead, &root.first_compact_era}) {
    word->store(0);
  }
  root.allowed_extents = geometry.extent_count;
  for (PrefixRuleList& rules : root.prefix_rules) {
    for (PrefixRule& rule : rules) rule.era_and_length = 0;
  }
}

}  // namespace

PoolGeometry PoolGeometry::for_budget(std::size_t budget_bytes) {
  constexpr std::size_t kWantedExtents = 256;
  budget_bytes = std::max(budget_bytes, kMinBudgetBytes);
  const std::size_t extent_bytes =
      std::clamp(std::bit_floor(budget_bytes / kWantedExtents), kMinExtentBytes, kMaxExtentBytes);
  return {.extent_bytes = extent_bytes, .extent_count = budget_bytes / extent_bytes};
}

PoolGeometry PoolGeometry::with_smaller_extents() const {
  constexpr std::size_t kWantedExtents = 1024;
  // With smaller extents, a value of 8 KiB would have to be split into pieces.
  constexpr std::size_t kLeastBytes = std::size_t{128} << 10;
  PoolGeometry finer = *this;
  while (finer.extent_count < kWantedExtents && finer.extent_bytes > kLeastBytes) {
    finer = {finer.extent_bytes / 2, finer.extent_count * 2};
  }
  return finer;
}

void format_pool(std::span<std::byte> mapping, std::size_t root_offset,
                 const PoolGeometry& geometry, std::span<const std::span<std::byte>> areas,
                 std::optional<std::uint64_t> hash_seed) {
  CHECK(mapping.size() <= Reference{1} << kReferenceBits);
  CHECK(root_offset + sizeof(PoolRoot) <= PoolGeometry::kMaxRootEnd);
  std::vector<ExtentId> extents;
  for (const std::span<std::byte> area : areas) {
    const std::size_t offset = area.data() - mapping.data();
    const std::size_t end = (offset + area.size()) / geometry.extent_bytes;
    for (std::size_t extent = (offset + geometry.extent_bytes - 1) / geometry.extent_bytes;
         extent < end && extents.size() < geometry.extent_count; ++extent) {
      extents.push_back(static_cast<ExtentId>(extent));
    }
  }
  CHECK(extents.size() == geometry.extent_count);
  const auto [first, last] = std::ranges::minmax(extents);

  std::ranges::fill(mapping.subspan(root_offset, sizeof(PoolRoot)), std::byte{0});
  auto* root = reinterpret_cast<PoolRoot*>(&mapping[root_offset]);
  write_blank_root(*root, geometry);
  auto* table = reinterpret_cast<ExtentEntry*>(root + 1);
  for (ExtentId extent = first; extent <= last; ++extent) {
    table[extent].clear();
    table[extent].owner = ExtentOwner{.use = ExtentUse::absent}.pack();
  }
  for (const ExtentId extent : extents) {
    table[extent].owner = ExtentOwner{.use = ExtentUse::free}.pack();
  }

  root->identity = {
      .magic = kPoolMagic,
      .format_version = kFormatVersion,
      .extent_shift = static_cast<std::uint32_t>(std::countr_zero(geometry.extent_bytes)),
      .first_extent = first,
      .table_rows = last + 1,
      .budget_bytes = geometry.budget_bytes(),
      .hash_seed = hash_seed ? *hash_seed : random_seed(),
      .mapped_bytes = mapping.size(),
      .root_offset = root_offset,
      .container_checksum = container_checksum(mapping.first(root_offset)),
      .checksum = 0,
  };
  root->identity.checksum = checksum_of(root->identity);
  root->spare_identity = root->identity;
}

Pool::Pool(const PoolMemory& memory, Persistence& persistence)
    : memory_(memory),
      persistence_(persistence),
      identity_(identity_in(memory.mapping)),
      root_(reinterpret_cast<PoolRoot*>(at(identity_.root_offset))),
      table_(reinterpret_cast<ExtentEntry*>(root_ + 1)) {}

std::span<std::byte> Pool::metadata() const {
  return {at(identity_.root_offset), sizeof(PoolRoot) + table_rows() * sizeof(ExtentEntry)};
}

void Pool::set_owner(ExtentId extent, ExtentOwner owner) const {
  table_[extent].owner = owner.pack();
  // The row lies in one cache line and one sector, so the owner never becomes durable before the
  // rest of the row.
  flush_row(extent);
}

void Pool::flush_row(ExtentId extent) const {
  persistence_.flush_and_fence(FlushKind::extent_table, &table_[extent], sizeof(ExtentEntry));
}

void Pool::make_durable(FlushKind kind, std::span<const std::byte> bytes) const {
  if (bytes.empty()) return;
  persistence_.flush_and_fence(kind, bytes.data(), bytes.size());
  persistence_.sync(bytes.data(), bytes.size());
}

void Pool::make_root_durable() const {
  persistence_.flush_and_fence(FlushKind::root, root_, offsetof(PoolRoot, engine_root));
  persistence_.sync(root_, sizeof(PoolRoot));
}

PageCache& Pool::no_page_cache() {
  static PageCache none;
  return none;
}

}  // namespace stillcached
