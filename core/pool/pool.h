#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "core/pool/format.h"
#include "core/pool/page_cache.h"
#include "core/pool/persistence.h"

namespace stillcached {

/// The size and number of a pool's extents.
struct PoolGeometry {
  static constexpr std::size_t kMinExtentBytes = std::size_t{16} << 10;
  static constexpr std::size_t kMaxExtentBytes = std::size_t{2} << 20;
  static constexpr std::size_t kMinBudgetBytes = std::size_t{4} << 20;
  /// Leaves libpmemobj room below the largest offset that a reference can hold.
  static constexpr std::size_t kMaxBudgetBytes = std::size_t{15} << 40;
  /// The root ends within this many bytes of the start of the file.
  static constexpr std::size_t kMaxRootEnd = std::size_t{8} << 20;

  std::size_t extent_bytes = 0;  ///< a power of two within the bounds above
  std::size_t extent_count = 0;

  /// Chooses the largest extents for which the cleaner's reserve stays a small part of the budget.
  static PoolGeometry for_budget(std::size_t budget_bytes);

  /// Returns the same budget in smaller extents, for a medium that needs no syncs. There, cleaning
  /// a segment has no fixed cost that a large segment would spread, and smaller extents tie up less
  /// space in the reserves.
  PoolGeometry with_smaller_extents() const;

  std::size_t budget_bytes() const { return extent_bytes * extent_count; }

  /// The size of the root and the extent table in a mapping of `mapped_bytes`.
  std::size_t metadata_bytes(std::size_t mapped_bytes) const {
    return sizeof(PoolRoot) + mapped_bytes / extent_bytes * sizeof(ExtentEntry);
  }
};

/// Mapped memory that holds a pool.
struct PoolMemory {
  std::span<std::byte> mapping;
  /// This equals the root's token only if this process sees every store made by the process that
  /// wrote the root's token; see continuity.h.
  std::uint64_t continuity_token = 0;
};

/// Writes a new pool's metadata at `root_offset`, which is a page boundary. The extents are cut
/// from `areas`, which lie after the metadata. The caller makes the result durable. Only tests pass
/// a `hash_seed`.
void format_pool(std::span<std::byte> mapping, std::size_t root_offset,
                 const PoolGeometry& geometry, std::span<const std::span<std::byte>> areas,
                 std::optional<std::uint64_t> hash_seed = std::nullopt);

/// A view of a mapped pool, which gives access to its root, its extents and the extent table. Owns
/// no memory.
///
/// Thread-safe, but an extent's row is written only by that extent's owner, except for the synced
/// length, which is written by whichever thread syncs.
class Pool {
 public:
  /// Throws if the memory holds no pool that this version can read. Checks only the identity.
  Pool(const PoolMemory& memory, Persistence& persistence);

  /// An intact identity, even if one of the two copies in the root is damaged. Its format version
  /// is the one that the pool had when it was opened.
  const PoolIdentity& identity() const { return identity_; }
  PoolRoot& root() const { return *root_; }
  Persistence& persistence() const { return persistence_; }
  const PoolMemory& memory() const { return memory_; }
  /// Whether this process sees every store made by the last process that had the index in use.
  bool is_continuous() const { return root_->continuity_token == memory_.continuity_token; }
  /// The root and the table.
  std::span<std::byte> metadata() const;

  int extent_shift() const { return static_cast<int>(identity_.extent_shift); }
  std::size_t extent_bytes() const { return std::size_t{1} << extent_shift(); }
  std::size_t budget_bytes() const { return identity_.budget_bytes; }
  /// The number of usable extents. Their ids may have gaps: see ExtentUse::absent.
  std::size_t extent_count() const { return budget_bytes() >> extent_shift(); }
  PoolGeometry geometry() const { return {extent_bytes(), extent_count()}; }
  /// The table's rows below the first extent mean nothing.
  ExtentId first_extent() const { return identity_.first_extent; }
  ExtentId table_rows() const { return identity_.table_rows; }
  /// Returns the extents whose owner satisfies `is_wanted`, in the order of their ids.
  template <typename IsWanted>
  std::vector<ExtentId> extents_where(IsWanted is_wanted) const {
    std::vector<ExtentId> extents;
    for (ExtentId extent = first_extent(); extent < table_rows(); ++extent) {
      if (is_wanted(owner(extent))) extents.push_back(extent);
    }
    return extents;
  }
  std::vector<ExtentId> extents_in(ExtentUse use) const {
    return extents_where([use](ExtentOwner owner) { return owner.use == use; });
  }
  std::vector<ExtentId> segments() const {
    return extents_where([](ExtentOwner owner) { return owner.is_segment(); });
  }

  std::byte* at(Reference offset) const { return memory_.mapping.data() + offset; }
  Reference start_of(ExtentId extent) const { return Reference{extent} << extent_shift(); }
  std::span<std::byte> bytes_of(ExtentId extent) const {
    return {at(start_of(extent)), extent_bytes()};
  }
  ExtentId extent_of(Reference offset) const {
    return static_cast<ExtentId>(offset >> extent_shift());
  }

  ExtentEntry& entry(ExtentId extent) const { return table_[extent]; }
  ExtentOwner owner(ExtentId extent) const { return ExtentOwner::unpack(table_[extent].owner); }

  /// Commits a change of owner, and with it whatever was stored in the row before. Durable on
  /// return on DAX, and after the next sync of the table on a disk.
  void set_owner(ExtentId extent, ExtentOwner owner) const;
  /// Durable on return on DAX.
  void flush_row(ExtentId extent) const;

  /// These make bytes durable on any medium. See Persistence::sync for who may call them.
  void make_durable(FlushKind kind, std::span<const std::byte> bytes) const;
  void make_root_durable() const;
  void set_index_state(IndexState state) const {
    root_->index_state = state;
    make_root_durable();
  }
  void sync_all() const { persistence_.sync(memory_.mapping.data(), memory_.mapping.size()); }

  /// Whether the pool's pages come from a disk, and so may be missing from memory.
  bool is_on_disk() const { return page_cache_ != &no_page_cache(); }
  PageCache& page_cache() const { return *page_cache_; }
  /// For a pool on a disk, before anything else uses the pool. `cache` must outlive its use.
  void set_page_cache(PageCache& cache) { page_cache_ = &cache; }

 private:
  static PageCache& no_page_cache();

  PoolMemory memory_;
  Persistence& persistence_;
  PageCache* page_cache_ = &no_page_cache();
  PoolIdentity identity_;
  PoolRoot* root_;
  ExtentEntry* table_;
};

}  // namespace stillcached
