#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "core/pool/format.h"
#include "core/pool/persistence.h"

namespace stillcached {

/// How a new pool is cut up.
struct PoolGeometry {
  static constexpr std::size_t kMinExtentBytes = std::size_t{16} << 10;
  static constexpr std::size_t kMaxExtentBytes = std::size_t{2} << 20;
  static constexpr std::size_t kMinBudgetBytes = std::size_t{4} << 20;
  /// Leaves libpmemobj room below the largest offset that a reference can hold.
  static constexpr std::size_t kMaxBudgetBytes = std::size_t{15} << 40;

  std::size_t extent_bytes = 0;  ///< a power of two within the bounds above
  std::size_t extent_count = 0;

  /// Extents as large as they can be while the cleaner's reserve stays a small part of the budget.
  static PoolGeometry for_budget(std::size_t budget_bytes);

  std::size_t budget_bytes() const { return extent_bytes * extent_count; }

  /// The size of the root and the extent table in a mapping of `mapped_bytes`.
  std::size_t metadata_bytes(std::size_t mapped_bytes) const {
    return sizeof(PoolRoot) + mapped_bytes / extent_bytes * sizeof(ExtentEntry);
  }
};

/// Mapped memory that holds a pool.
struct PoolMemory {
  std::span<std::byte> mapping;
  std::span<std::byte> metadata;  ///< inside `mapping`, page-aligned
  /// Two processes get the same token only if the second sees every store of the first.
  std::uint64_t continuity_token = 0;
};

/// Writes a new pool's metadata into zeroed memory. The extents are cut from `areas`, which lie
/// inside the mapping. The caller makes the result durable.
void format_pool(const PoolMemory& memory, const PoolGeometry& geometry,
                 std::span<const std::span<std::byte>> areas);

/// A view of a pool: its root, its extents and their table. Owns no memory. Thread-safe, but an
/// extent's row is written only by that extent's owner.
class Pool {
 public:
  /// Throws if the memory holds no pool that this version can read.
  Pool(const PoolMemory& memory, Persistence& persistence);

  PoolRoot& root() const { return *root_; }
  Persistence& persistence() const { return persistence_; }
  const PoolMemory& memory() const { return memory_; }

  int extent_shift() const { return extent_shift_; }
  std::size_t extent_bytes() const { return std::size_t{1} << extent_shift_; }
  std::size_t budget_bytes() const { return root_->identity.budget_bytes; }
  /// The extents that can be used. The table has more rows: see ExtentUse::absent.
  std::size_t extent_count() const { return budget_bytes() >> extent_shift_; }
  ExtentId table_rows() const { return table_rows_; }

  std::byte* at(Reference offset) const { return memory_.mapping.data() + offset; }
  Reference start_of(ExtentId extent) const { return Reference{extent} << extent_shift_; }
  ExtentId extent_of(Reference offset) const {
    return static_cast<ExtentId>(offset >> extent_shift_);
  }

  ExtentEntry& entry(ExtentId extent) const { return table_[extent]; }
  ExtentOwner owner(ExtentId extent) const { return ExtentOwner::unpack(table_[extent].owner); }

  /// Commits a change of owner, and with it whatever was stored in the row before. Durable on
  /// return on DAX, and after the next sync of the table on a disk.
  void set_owner(ExtentId extent, ExtentOwner owner) const;

  /// Makes the root durable on any medium. See Persistence::sync for who may call it.
  void make_root_durable() const;
  void sync_all() const { persistence_.sync(memory_.mapping.data(), memory_.mapping.size()); }

 private:
  PoolMemory memory_;
  Persistence& persistence_;
  PoolRoot* root_;
  ExtentEntry* table_;
  int extent_shift_ = 0;
  ExtentId table_rows_ = 0;
};

}  // namespace stillcached
