#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <utility>

#include "core/base/counter.h"
#include "core/index/pmap/line.h"

namespace stillcached::pmap {

/// Makes PMap's writes durable without locks. A writer stores a word with its dirty bit set. The
/// writer, or any thread that reads the word first, flushes the cache line and clears the bit. This
/// also covers a process that was killed before its flush, so PMap needs no recovery pass. On media
/// that need no cache-line flushes, the dirty bit is never set. Thread-safe.
class LinkAndPersist {
 public:
  explicit LinkAndPersist(Persistence& persistence)
      : persistence_(persistence),
        is_needed_(persistence.method() == Persistence::Method::cache_lines) {}

  /// Stores `desired` by CAS, as a dirty word. The caller completes the write with `persist`.
  [[nodiscard]] bool link(Slot& slot, Entry expected, Entry desired) const {
    return slot.compare_exchange_strong(expected, desired.with_dirty(is_needed_));
  }

  /// Makes what the slot holds durable, unless it is clean.
  void persist(FlushKind kind, Slot& slot) const {
    const Entry seen = slot;
    if (!seen.is_dirty()) return;
    persistence_.flush_and_fence(kind, &slot, sizeof(slot));
    mark_clean(slot, seen);
  }

  /// Makes any dirty words in `line` durable. Called by a thread that has read the line and relies
  /// on what other threads wrote there.
  void help(Line& line) const {
    const auto is_dirty = [](const Slot& slot) { return slot.load().is_dirty(); };
    if (!is_needed_ || std::ranges::none_of(line.slots, is_dirty)) [[likely]] {
      return;
    }
    std::array<Entry, kSlotsPerLine> seen;
    std::ranges::copy(line.slots, seen.begin());
    persistence_.flush_and_fence(FlushKind::moved_slot, &line, sizeof(line));
    for (int slot = 0; slot < kSlotsPerLine; ++slot) mark_clean(line.slots[slot], seen[slot]);
    helps.add();
  }

  /// Persists many slots of a migration behind one fence. Null pointers are skipped.
  template <std::size_t Capacity>
  void persist_all(const std::array<Slot*, Capacity>& slots, std::size_t count) const {
    if (!is_needed_) return;
    std::array<Entry, Capacity> seen;
    for (std::size_t i = 0; i < count; ++i) seen[i] = slots[i] ? slots[i]->load() : Entry();
    std::uintptr_t last_line = 0;
    for (std::size_t i = 0; i < count; ++i) {
      const std::uintptr_t line = reinterpret_cast<std::uintptr_t>(slots[i]) / kCacheLineBytes;
      if (!seen[i].is_dirty() || std::exchange(last_line, line) == line) continue;
      persistence_.flush(FlushKind::moved_slot, slots[i], sizeof(Slot));
    }
    persistence_.fence();
    for (std::size_t i = 0; i < count; ++i) {
      if (slots[i] != nullptr) mark_clean(*slots[i], seen[i]);
    }
  }

 private:
  /// Clearing the bit is not made durable. If a power cut undoes it, the only cost is one more
  /// cache-line flush.
  static void mark_clean(Slot& slot, Entry seen) {
    if (seen.is_dirty()) slot.compare_exchange_strong(seen, seen.with_dirty(false));
  }

  Persistence& persistence_;
  const bool is_needed_;

 public:
  alignas(kCacheLineBytes) mutable SharedCounter helps;
};

}  // namespace stillcached::pmap
