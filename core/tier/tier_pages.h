#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <span>
#include <vector>

#include "core/log/record.h"
#include "core/log/segment_usage.h"
#include "core/pool/free_extents.h"
#include "core/tier/expiring_stubs.h"
#include "core/tier/page_table.h"

namespace stillcached {

/// What the stubs in the index add up to, for one page or for several.
struct StubTotal {
  std::uint64_t items = 0;
  std::uint64_t entry_bytes = 0;   ///< in the tier
  std::uint64_t record_bytes = 0;  ///< in the log
  /// No entry ends after this offset of its page.
  std::uint64_t end_offset = 0;

  StubTotal& operator+=(const StubTotal& other);
  /// Stops at zero, since a record that was damaged is counted only in part.
  StubTotal& operator-=(const StubTotal& other);
};

/// One page, as it was at one moment.
struct PageState {
  PageId id;
  std::size_t page_bytes = 0;
  std::uint32_t generation = 0;
  std::uint64_t opening = 0;  ///< see PageRow
  std::size_t filled_bytes = 0;
  StubTotal live;
};

/// Knows which stubs are valid, and how much of each page is live. It needs only the pool, so it
/// exists whether or not the tier's files are open.
///
/// A stub whose page has been freed is *dropped*. It stays in the index until the cleaner meets it,
/// as an expired item does.
///
/// Thread-safe, except where a function says otherwise. Only the cleaner's thread opens and frees
/// pages.
class TierPages {
 public:
  /// The live stubs of a page, or its dropped ones.
  struct Usage {
    StubTotal total;
    ExpiringStubs expiring;

    Usage& operator+=(const Usage& other);
  };
  /// The form in which a clean stop saves the usage of one page.
  struct SavedPage {
    PageId id;  ///< PageId::kMaxFiles is added to its file for the dropped stubs
    Usage usage;
  };
  static_assert(sizeof(SavedPage) == 232);

  /// Requires that the pool's tables are sound.
  TierPages(const Pool& pool, FreeExtents& free_extents);

  /// Takes no lock.
  bool is_dropped(Record stub) const { return page_of(stub) == nullptr; }
  std::uint64_t salt(PageId page) const { return files_[page.file]->pages[page.number].salt; }

  /// Count a stub that enters or leaves the index. Where one replaces another, add first, so that
  /// their page never seems empty. The class is that of Segments::expiry_class.
  void add(Record stub, unsigned expiry_class);
  void remove(Record stub, unsigned expiry_class);

  StubTotal live() const;
  /// The dropped stubs that the segments' usage surely counts still. It leaves out those that may
  /// have expired.
  LiveTotal dropped(UnixTime now) const;
  PageState state(PageId page) const;
  std::vector<PageState> states() const;

  /// Makes a free page ready for entries. Syncs.
  void open(PageId page, std::uint64_t salt);
  void note_filled(PageId page, std::size_t bytes);
  /// Drops the page's stubs, and returns what they added up to. Syncs. Requires that whatever has
  /// replaced a stub of the page is durable.
  StubTotal free(PageId page);

  /// Names the page that is about to be freed with live stubs in it, or none.
  void set_being_dropped(std::optional<PageId> page) { being_dropped_ = page.value_or(kNoPage); }
  bool is_being_dropped(PageId page) const { return being_dropped_.load() == page; }

  // The rest requires that no other thread uses the store.

  const PageTable* table(std::uint32_t slot) const {
    return files_[slot] ? &files_[slot]->table : nullptr;
  }
  /// Returns the new file's slot.
  std::uint32_t add_file(const TierFileSpec& spec, Era first_era,
                         const PageTable::TakeExtent& take_extent);
  /// These two return the stubs that they drop.
  StubTotal resize_file(std::uint32_t slot, const TierFileSpec& spec,
                        const PageTable::TakeExtent& take_extent);
  StubTotal remove_file(std::uint32_t slot);

  std::vector<SavedPage> saved_usage() const;
  /// Replaces all that was counted.
  void restore_usage(std::span<const SavedPage> saved);

 private:
  static constexpr PageId kNoPage = {.file = PageId::kMaxFiles};

  struct Page {
    static constexpr std::uint32_t kFree = Stub::kGenerations;

    /// Follows the table's row, but only once that is durable.
    std::atomic<std::uint32_t> valid_generation{kFree};
    std::atomic<std::uint64_t> salt{0};
    Usage live;  ///< guarded by the mutex
  };
  struct File {
    explicit File(PageTable loaded);

    PageTable table;
    const Era first_era;
    const std::size_t page_bytes;
    std::vector<Page> pages;
  };

  /// Null if the stub is dropped.
  Page* page_of(Record stub) const;
  PageState state_locked(PageId page) const;
  StubTotal drop_stubs(PageId id, Page& page);

  const Pool& pool_;
  FreeExtents& free_extents_;
  std::array<std::unique_ptr<File>, PageId::kMaxFiles> files_;
  std::uint64_t last_opening_ = 0;
  alignas(8) std::atomic<PageId> being_dropped_{kNoPage};
  /// Taken last of all locks.
  mutable std::mutex mutex_;
  StubTotal live_;
  std::map<PageId, Usage> dropped_;  ///< by the page that they had; none is empty
};

}  // namespace stillcached
