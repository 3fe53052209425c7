/// What the pool knows of one file of the tier: which file it is, and the state of each of its
/// pages. docs/pool-format.md has the layout.
///
/// The table lies in the pool and not in the file, so that a file that is lost, swapped or hung can
/// never make a dropped value valid again. It takes whole extents. The first of them commits it.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include "core/log/eras.h"
#include "core/log/stub.h"
#include "core/pool/pool.h"

namespace stillcached {

/// A row is never torn across cache lines or sectors.
struct PageRow {
  /// Rises whenever the page is freed. A stub is valid while it has its page's generation.
  CheckedWord generation;
  /// Orders the pages of all files by when they were opened for writing. Zero while the page is
  /// free.
  CheckedWord opening;
  CheckedWord salt;  ///< see entry.h
  /// Where its entries end, less what copies of them would waste too; or zero if it was never
  /// filled. Only a hint for compaction.
  CheckedWord filled_bytes;
};
static_assert(sizeof(PageRow) == 32);

/// What identifies a file of the tier, and what it needs to be written again.
struct TierFileSpec {
  std::uint64_t id = 0;  ///< random, of 48 bits; the file's header has it too
  std::size_t page_bytes = 0;
  std::uint32_t page_count = 0;
  std::string path;  ///< only for messages and `check`

  bool operator==(const TierFileSpec&) const = default;
};

/// A view of one table. Not thread-safe. Each change is durable on return.
class PageTable {
 public:
  /// Takes an extent that is free, and that nobody else will take.
  using TakeExtent = std::function<ExtentId()>;

  /// The pool's tables, sound or not. It reads only rows of the extent table that are intact.
  static std::vector<PageTable> all_in(const Pool& pool);

  static std::size_t bytes_for(const TierFileSpec& spec) {
    return sizeof(Header) + spec.page_count * sizeof(PageRow);
  }

  /// `slot` must have no table, and no extent left of one. Stubs from before `first_era` are not
  /// its own.
  static PageTable create(const Pool& pool, std::uint32_t slot, const TierFileSpec& spec,
                          Era first_era, const TakeExtent& take_extent);
  /// Writes the same table into another pool, which may have extents of another size.
  void copy_to(const Pool& target, const TakeExtent& take_extent) const;

  /// False for what a crash has left of a table that was being created or removed.
  bool is_committed() const { return !extents_.empty(); }
  /// All else but `remove` requires a table that is committed and sound.
  bool is_sound() const;
  /// Marks its extents as free in the extent table, and returns them.
  std::vector<ExtentId> remove();

  std::uint32_t slot() const { return slot_; }
  TierFileSpec spec() const;
  Era first_era() const { return header().first_era; }
  /// Whether any page from `first_page` on may hold the value of a stub.
  bool has_pages_in_use(std::uint32_t first_page = 0) const;

  /// Requires that the pages which this takes away are free.
  void resize(const TierFileSpec& spec, const TakeExtent& take_extent);

  PageRow& row(std::uint32_t page) const;
  void make_row_durable(std::uint32_t page) const;

 private:
  struct Header {
    CheckedWord id;
    CheckedWord page_bytes;
    CheckedWord page_count;
    /// The most pages that it ever had. Their rows stay, so that their generations go on rising.
    CheckedWord row_count;
    CheckedWord first_era;
    std::array<char, 4056> path;
  };
  static_assert(sizeof(Header) == 4096);

  PageTable(const Pool& pool, std::uint32_t slot) : pool_(&pool), slot_(slot) {}

  static PageTable build(const Pool& pool, std::uint32_t slot, const TierFileSpec& spec,
                         Era first_era, const PageTable* original, const TakeExtent& take_extent);
  Header& header() const {
    return *reinterpret_cast<Header*>(pool_->bytes_of(extents_.front()).data());
  }
  std::size_t row_capacity() const;
  void describe(const TierFileSpec& spec) const;
  void add_rows(std::uint32_t first, std::uint32_t end, const TakeExtent& take_extent);
  void make_extents_durable() const;
  void own_extent(std::size_t position) const;

  const Pool* pool_;
  std::uint32_t slot_;
  std::vector<ExtentId> extents_;  ///< by their positions, up to the first that is missing
  std::vector<ExtentId> strays_;   ///< the others
};

}  // namespace stillcached
