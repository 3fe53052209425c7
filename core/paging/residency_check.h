#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "core/catalog/catalog.h"
#include "core/paging/value_access.h"

namespace stillcached {

/// Finds out, without waiting for the disk, which records of a key are missing from the page cache.
/// Each Session has one. Not thread-safe, and each call requires the batch's epoch.
///
/// Asking the kernel costs several times as much as a get from memory. So a large value is always
/// checked, but other records only while the session `expects_misses`: for some hundreds of
/// requests after it has met a missing page. If misses are rarer than that, each costs the worker
/// one page fault.
///
/// Every result is a hint. A page that is wrongly taken to be in memory is read by a page fault.
class ResidencyCheck {
 public:
  explicit ResidencyCheck(Catalog& catalog)
      : catalog_(catalog),
        page_cache_(catalog.pool().page_cache()),
        is_on_disk_(catalog.pool().is_on_disk()),
        checks_left_(is_on_disk_ ? kChecksAfterMiss : 0) {}

  void begin_batch() {
    if (is_on_disk_ && ++batches_ % kBatchesPerPoll == 0) poll_faults();
  }

  bool expects_misses() const { return checks_left_ > 0; }
  /// Whether `missing_for` could find anything.
  bool is_needed(const ValueAccess& access) const {
    return access.kind != ValueAccess::Kind::none ? is_on_disk_ : expects_misses();
  }

  /// The ranges that are not in memory, of those that a request for `key` would read. What lies
  /// behind a missing record shows only once that has been read.
  std::vector<PageCache::Bytes> missing_for(const Key& key, const ValueAccess& access);

  /// Starts to read the records that may belong to these keys, so that their reads overlap.
  void start_reading(std::span<const Hash> hashes);
  void start_reading_header(Reference reference) const;

 private:
  static constexpr std::uint32_t kChecksAfterMiss = 256;
  static constexpr std::uint32_t kBatchesPerPoll = 8;

  void poll_faults();
  std::vector<PageCache::Bytes> missing_records(Hash hash) const;
  std::vector<PageCache::Bytes> missing_pieces(const Key& key, const LargeValue& value) const;
  PageCache::Bytes range_at(Reference reference, std::size_t bytes) const;

  Catalog& catalog_;
  const PageCache& page_cache_;
  const bool is_on_disk_;
  std::uint32_t checks_left_;
  std::uint32_t batches_ = 0;
  std::uint64_t major_faults_ = 0;
};

}  // namespace stillcached
