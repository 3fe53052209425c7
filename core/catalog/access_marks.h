#pragma once

#include <atomic>
#include <cstdint>

#include "core/base/anonymous_memory.h"
#include "core/base/cpu.h"
#include "core/pool/pool.h"

namespace stillcached {

/// How often each record was read lately, from 0 to 3: the counters of a CLOCK, whose hand is the
/// cleaner. They live in DRAM so that reads write nothing to the pool. Thread-safe.
///
/// A mark only sways eviction. So accesses are relaxed, racing neighbours may lose an update, and
/// records of less than 32 bytes may share a mark.
class AccessMarks {
 public:
  explicit AccessMarks(const Pool& pool)
      : marks_(pool.memory().mapping.size() / kPoolBytesPerCell + 1) {}

  void prefetch_mark(Reference reference) const { prefetch(&cell(reference)); }

  unsigned get(Reference reference) const {
    return cell(reference).load(std::memory_order_relaxed) >> shift(reference) & kMax;
  }

  void note_read(Reference reference) {
    const unsigned mark = get(reference);
    if (mark < kMax) set(reference, mark + 1);
  }

  void set(Reference reference, unsigned mark) {
    const unsigned others =
        cell(reference).load(std::memory_order_relaxed) & ~(kMax << shift(reference));
    cell(reference).store(static_cast<std::uint8_t>(others | mark << shift(reference)),
                          std::memory_order_relaxed);
  }

 private:
  static constexpr unsigned kBitsPerMark = 2;
  static constexpr unsigned kMax = (1U << kBitsPerMark) - 1;
  static constexpr std::size_t kPoolBytesPerMark = 32;
  static constexpr std::size_t kPoolBytesPerCell = kPoolBytesPerMark * 8 / kBitsPerMark;

  std::atomic<std::uint8_t>& cell(Reference reference) const {
    return marks_.as<std::atomic<std::uint8_t>>()[reference / kPoolBytesPerCell];
  }
  static unsigned shift(Reference reference) {
    return static_cast<unsigned>(reference % kPoolBytesPerCell / kPoolBytesPerMark) * kBitsPerMark;
  }

  AnonymousMemory marks_;
};

}  // namespace stillcached
