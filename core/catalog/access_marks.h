#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>

#include "core/base/anonymous_memory.h"
#include "core/base/cpu.h"
#include "core/log/record.h"
#include "core/pool/pool.h"

namespace stillcached {

/// The counter of a CLOCK, whose hand is the cleaner. Any mark but the first earns another lap.
enum class Mark : std::uint8_t { cold, replaced_a_warm_item, read_once, read_often };

constexpr Mark after_overwrite(Mark mark) { return std::min(mark, Mark::replaced_a_warm_item); }
constexpr Mark after_lap(Mark mark) {
  return mark == Mark::read_often ? Mark::read_once : Mark::cold;
}

/// A mark for each record. They live in DRAM so that reads write nothing to the pool. Thread-safe.
///
/// A mark only sways eviction and statistics. So accesses are relaxed, and racing neighbours may
/// lose an update.
class AccessMarks {
 public:
  explicit AccessMarks(const Pool& pool)
      : marks_(pool.memory().mapping.size() / kPoolBytesPerCell + 1, AnonymousMemory::Pages::huge) {
  }

  void prefetch_mark(Reference reference) const { prefetch(&cell(reference)); }

  Mark get(Reference reference) const {
    return static_cast<Mark>(cell(reference).load(std::memory_order_relaxed) >> shift(reference) &
                             kMask);
  }

  bool was_read(Reference reference) const { return get(reference) >= Mark::read_once; }

  void note_read(Reference reference) {
    const Mark mark = get(reference);
    if (mark == Mark::read_often) return;
    set(reference, mark == Mark::read_once ? Mark::read_often : Mark::read_once);
  }

  void set(Reference reference, Mark mark) {
    const unsigned others =
        cell(reference).load(std::memory_order_relaxed) & ~(kMask << shift(reference));
    const unsigned all = others | static_cast<unsigned>(mark) << shift(reference);
    cell(reference).store(static_cast<std::uint8_t>(all), std::memory_order_relaxed);
  }

 private:
  static constexpr unsigned kBitsPerMark = 2;
  static constexpr unsigned kMask = (1U << kBitsPerMark) - 1;
  static constexpr unsigned kMarksPerCell = 8 / kBitsPerMark;
  /// The smallest record, so that no two share a mark.
  static constexpr std::size_t kPoolBytesPerMark = Record::kLeastBytes;
  static constexpr std::size_t kPoolBytesPerCell = kPoolBytesPerMark * kMarksPerCell;

  std::atomic<std::uint8_t>& cell(Reference reference) const {
    return marks_.as<std::atomic<std::uint8_t>>()[reference / kPoolBytesPerMark / kMarksPerCell];
  }
  static unsigned shift(Reference reference) {
    return static_cast<unsigned>(reference / kPoolBytesPerMark % kMarksPerCell) * kBitsPerMark;
  }

  AnonymousMemory marks_;
};

}  // namespace stillcached
