#pragma once

#include <atomic>
#include <cstdint>

#include "core/index/engine.h"

namespace stillcached::clevel {

/// The word that a slot holds:
///
///     63     62          61..46   45..44   43..0
///     live   tentative   tag      turn     reference
///
/// All zeroes is an empty slot. A tentative entry reserves a slot for a move. Only its mover relies
/// on it: its reference is never followed, and any thread may overwrite it. The turn is a counter
/// that a mover increments in the source slot. That makes the CAS of a concurrent writer fail, so
/// that the writer looks for copies again (see move_batch.h).
class Entry {
 public:
  static constexpr int kTagShift = 46;

  constexpr Entry() = default;

  static Entry live(Hash hash, Reference reference) {
    return Entry(kLive | (hash << kTagShift & kTag) | reference);
  }

  bool is_empty() const { return word_ == 0; }
  bool is_live() const { return (word_ & kLive) != 0; }
  bool is_tentative() const { return (word_ & kTentative) != 0; }
  Reference reference() const { return word_ & kReference; }

  /// The state bits and the tag together, which is what a search compares.
  std::uint32_t label() const { return static_cast<std::uint32_t>(word_ >> kTagShift); }

  Entry as_live() const { return Entry(kLive | (word_ & (kTag | kReference))); }
  Entry as_tentative() const { return Entry(kTentative | (word_ & (kTag | kReference))); }
  Entry with_next_turn() const { return Entry((word_ & ~kTurn) | ((word_ + kOneTurn) & kTurn)); }

  bool equals_but_for_turn(Entry other) const { return ((word_ ^ other.word_) & ~kTurn) == 0; }
  bool operator==(const Entry&) const = default;

 private:
  static constexpr std::uint64_t kLive = 1ULL << 63;
  static constexpr std::uint64_t kTentative = 1ULL << 62;
  static constexpr std::uint64_t kTag = 0xffffULL << kTagShift;
  static constexpr std::uint64_t kOneTurn = 1ULL << kReferenceBits;
  static constexpr std::uint64_t kTurn = 3 * kOneTurn;
  static constexpr std::uint64_t kReference = kOneTurn - 1;
  static_assert(kTagShift == kReferenceBits + 2);

  explicit constexpr Entry(std::uint64_t word) : word_(word) {}

  std::uint64_t word_ = 0;
};

using Slot = std::atomic<Entry>;
static_assert(sizeof(Slot) == 8 && Slot::is_always_lock_free);

/// A compare-and-swap for callers that have no use for what they found instead.
inline bool swap_if(Slot& slot, Entry expected, Entry desired) {
  return slot.compare_exchange_strong(expected, desired);
}

}  // namespace stillcached::clevel
