/// PMap's slots, and the cache lines that it probes one at a time.
#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstdint>

#include "core/base/cpu.h"
#include "core/index/engine.h"
#include "core/index/slot_line.h"

namespace stillcached::pmap {

/// A slot's word, which only a compare-and-swap changes.
///
///     63..46   45      44       43..0
///     tag      dirty   frozen   reference
///
/// A slot with no reference is empty, and a used slot never becomes empty again. A slot with a
/// reference and no tag is a tombstone; it keeps the reference so that the same word cannot recur
/// within an epoch. A migration sets the frozen bit (the paper's resize bit), after which no
/// request may write the slot. A frozen tombstone is the sentinel that replaces a migrated key. A
/// dirty word may not be durable yet, so a thread flushes its cache line before relying on it.
class Entry {
 public:
  static constexpr int kTagShift = kReferenceBits + 2;

  Entry() = default;
  Entry(Hash hash, Reference reference)
      : word_(std::max<Hash>(hash << kTagShift, Hash{1} << kTagShift) | reference) {}

  bool operator==(const Entry&) const = default;

  std::uint32_t tag() const { return static_cast<std::uint32_t>(word_ >> kTagShift); }
  Reference reference() const { return word_ & kReference; }
  bool is_empty() const { return reference() == kNoReference; }
  bool is_live() const { return tag() != 0 && !is_empty(); }
  bool is_dirty() const { return (word_ & kDirty) != 0; }
  bool is_frozen() const { return (word_ & kFrozen) != 0; }

  Entry with_dirty(bool dirty) const { return Entry(dirty ? word_ | kDirty : word_ & ~kDirty); }
  Entry frozen() const { return Entry(word_ | kFrozen); }
  Entry as_tombstone() const { return Entry(word_ & (kFrozen | kReference)); }
  /// The tag and the reference alone.
  Entry plain() const { return Entry(word_ & ~(kDirty | kFrozen)); }

 private:
  static constexpr std::uint64_t kFrozen = std::uint64_t{1} << kReferenceBits;
  static constexpr std::uint64_t kDirty = kFrozen << 1;
  static constexpr std::uint64_t kReference = kFrozen - 1;

  explicit Entry(std::uint64_t word) : word_(word) {}

  std::uint64_t word_ = 0;
};

using Slot = std::atomic<Entry>;

/// A cache line of slots. Empty slots are taken in order, and a probe continues to the next line
/// only if this one has no empty slot left.
struct alignas(kCacheLineBytes) Line {
  SlotSet tagged_like(Entry entry) const {
    return slots_with_top_bits<Entry::kTagShift>(slots, entry.tag());
  }
  /// Empty slots and tombstones.
  SlotSet vacant() const { return tagged_like(Entry()); }
  bool is_full() const { return !slots.back().load().is_empty(); }

  std::array<Slot, kSlotsPerLine> slots;
};
static_assert(sizeof(Line) == 64);

}  // namespace stillcached::pmap
