#pragma once

#include <array>

#include "core/base/cpu.h"
#include "core/index/clevel/slot.h"
#include "core/index/slot_line.h"

namespace stillcached::clevel {

inline constexpr int kSlotsPerBucket = kSlotsPerLine;

/// One cache line of slots. Thread-safe.
struct alignas(kCacheLineBytes) Bucket {
  SlotSet labelled_like(Entry entry) const {
    return slots_with_top_bits<Entry::kTagShift>(slots, entry.label());
  }
  SlotSet live() const { return slots_with_top_bits<63>(slots, 1); }
  SlotSet vacant() const { return slots_with_top_bits<62>(slots, 0); }

  std::array<Slot, kSlotsPerBucket> slots;
};
static_assert(sizeof(Bucket) == 64);

}  // namespace stillcached::clevel
