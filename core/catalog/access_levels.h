#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>

#include "core/base/anonymous_memory.h"
#include "core/base/cpu.h"
#include "core/log/record.h"
#include "core/pool/pool.h"

namespace stillcached {

/// How much an item has been used. It is the counter of the CLOCK algorithm, with the cleaner as
/// the clock's hand. Any level above `cold` earns the item a second chance at eviction.
enum class AccessLevel : std::uint8_t { cold, replaced_a_warm_item, read_once, read_often };

constexpr AccessLevel after_overwrite(AccessLevel level) {
  return std::min(level, AccessLevel::replaced_a_warm_item);
}

/// Holds an access level for each record, which the cleaner uses to choose the items that it spares
/// from eviction. The levels are kept in DRAM so that reads write nothing to the pool.
///
/// Thread-safe. A level affects only eviction and statistics. So accesses are relaxed, and an
/// update may be lost if two threads change levels in the same byte at once.
class AccessLevels {
 public:
  explicit AccessLevels(const Pool& pool)
      : levels_(pool.memory().mapping.size() / kPoolBytesPerCell + 1,
                AnonymousMemory::Pages::huge) {}

  void prefetch_level(Reference reference) const { prefetch(&cell(reference)); }

  AccessLevel get(Reference reference) const {
    return static_cast<AccessLevel>(
        cell(reference).load(std::memory_order_relaxed) >> shift(reference) & kMask);
  }

  bool was_read(Reference reference) const { return get(reference) >= AccessLevel::read_once; }

  void note_read(Reference reference) {
    const AccessLevel level = get(reference);
    if (level == AccessLevel::read_often) return;
    set(reference,
        level == AccessLevel::read_once ? AccessLevel::read_often : AccessLevel::read_once);
  }

  void set(Reference reference, AccessLevel level) {
    const unsigned others =
        cell(reference).load(std::memory_order_relaxed) & ~(kMask << shift(reference));
    const unsigned all = others | static_cast<unsigned>(level) << shift(reference);
    cell(reference).store(static_cast<std::uint8_t>(all), std::memory_order_relaxed);
  }

 private:
  static constexpr unsigned kBitsPerLevel = 2;
  static constexpr unsigned kMask = (1U << kBitsPerLevel) - 1;
  static constexpr unsigned kLevelsPerCell = 8 / kBitsPerLevel;
  /// The size of the smallest record, so that no two records share an access level.
  static constexpr std::size_t kPoolBytesPerLevel = Record::kLeastBytes;
  static constexpr std::size_t kPoolBytesPerCell = kPoolBytesPerLevel * kLevelsPerCell;

  std::atomic<std::uint8_t>& cell(Reference reference) const {
    return levels_.as<std::atomic<std::uint8_t>>()[reference / kPoolBytesPerLevel / kLevelsPerCell];
  }
  static unsigned shift(Reference reference) {
    return static_cast<unsigned>(reference / kPoolBytesPerLevel % kLevelsPerCell) * kBitsPerLevel;
  }

  AnonymousMemory levels_;
};

}  // namespace stillcached
