#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <mutex>
#include <span>
#include <vector>

#include "core/base/anonymous_memory.h"
#include "core/base/epochs.h"
#include "core/catalog/level_table.h"
#include "core/log/segments.h"

namespace stillcached {

/// Holds an access level for each record, which the cleaner uses to choose the items that it spares
/// from eviction. The levels are kept in DRAM so that reads write nothing to the pool.
///
/// A segment has no LevelTable until one of its records is warm. It then gets a small hash table,
/// and when that is full, one that suits the number of its records. So the memory grows with the
/// items, and not with their bytes.
///
/// Thread-safe. Reading or setting a level requires an epoch. A level affects only eviction and
/// statistics, so an update may be lost in a race.
class AccessLevels {
 public:
  AccessLevels(const Segments& segments, Epochs& epochs);
  AccessLevels(const AccessLevels&) = delete;
  AccessLevels& operator=(const AccessLevels&) = delete;
  ~AccessLevels();

  /// The references may be any numbers.
  void prefetch_levels(std::span<const Reference> references) const {
    // An atomic load would make the compiler load the members again.
    const std::span tables(tables_);
    const int extent_shift = extent_shift_;
    for (const Reference reference : references) {
      if (const std::size_t extent = reference >> extent_shift; extent < tables.size())
        tables[extent].load().prefetch_level(place_of(reference));
    }
  }

  AccessLevel get(Reference reference) const {
    return table_of(reference).get(place_of(reference));
  }
  bool was_read(Reference reference) const { return get(reference) >= AccessLevel::read_once; }

  void note_read(Reference reference) {
    const LevelTable table = table_of(reference);
    const std::uint32_t place = place_of(reference);
    const AccessLevel level = table.get(place);
    if (level == AccessLevel::read_often) return;
    const AccessLevel next = after_read(level);
    if (!table.try_set(place, next)) grow_and_set(reference, next);
  }

  void set(Reference reference, AccessLevel level) {
    if (!table_of(reference).try_set(place_of(reference), level)) grow_and_set(reference, level);
  }

  /// Makes all records of a segment cold, and gives up their table.
  void clear(ExtentId extent);
  /// Frees the tables that were given up, as far as no thread can still be using them.
  void free_retired();

  /// The memory that the tables take, with those that are not freed yet.
  std::size_t used_bytes() const { return used_bytes_; }

 private:
  struct Retired {
    LevelTable table;
    Epochs::Ticket ticket;
  };

  LevelTable table_of(Reference reference) const { return tables_[reference >> extent_shift_]; }
  std::uint32_t place_of(Reference reference) const {
    return static_cast<std::uint32_t>(reference & offset_mask_) /
           std::uint32_t{Record::kLeastBytes};
  }

  void grow_and_set(Reference reference, AccessLevel level);
  std::size_t expected_records(ExtentId extent) const;
  // These require the mutex.
  LevelTable allocate(std::size_t slots);
  void replace(ExtentId extent, LevelTable table);
  void free_retired_locked();

  const Segments& segments_;
  Epochs& epochs_;
  const int extent_shift_;
  const Reference offset_mask_;
  const std::size_t bitmap_bytes_;
  std::vector<std::atomic<LevelTable>> tables_;

  std::mutex mutex_;
  /// The bitmaps lie side by side in huge pages, since every get of a small item looks at one.
  AnonymousMemory bitmaps_;
  std::size_t bitmaps_made_ = 0;
  std::vector<std::byte*> free_bitmaps_;
  std::deque<Retired> retired_;
  std::atomic<std::size_t> used_bytes_{0};
};

}  // namespace stillcached
