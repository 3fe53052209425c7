#pragma once

#include <algorithm>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "core/base/cpu.h"

namespace stillcached {

/// How much an item has been used. It is the counter of the CLOCK algorithm, with the cleaner as
/// the clock's hand. Any level above `cold` earns the item a second chance at eviction.
enum class AccessLevel : std::uint8_t { cold, replaced_a_warm_item, read_once, read_often };

constexpr AccessLevel after_read(AccessLevel level) {
  return level >= AccessLevel::read_once ? AccessLevel::read_often : AccessLevel::read_once;
}

constexpr AccessLevel after_overwrite(AccessLevel level) {
  return std::min(level, AccessLevel::replaced_a_warm_item);
}

constexpr AccessLevel after_second_chance(AccessLevel level) {
  return level == AccessLevel::read_often ? AccessLevel::read_once : AccessLevel::cold;
}

/// A view of the access levels of one segment. A record is known by its *place*: its offset divided
/// by the size of the smallest record.
///
/// It has one of three forms. A bitmap has two bits for every place, and suits small records. A
/// hash table, with linear probing, has a slot for each record that was ever warm. The default has
/// no memory, and all its records are cold.
///
/// It fits in one word, so that it can be swapped atomically. Thread-safe. No other memory access
/// depends on a level, so accesses are relaxed.
class LevelTable {
 public:
  using Slot = std::atomic<std::uint32_t>;
  /// The memory must be zeroed, and aligned to this.
  static constexpr std::size_t kAlignment = kCacheLineBytes;

  static constexpr std::size_t bitmap_bytes(std::size_t places) {
    return places / kLevelsPerByte + 1;
  }

  LevelTable() = default;
  static LevelTable bitmap(std::byte* memory) { return LevelTable(memory + kBitmapForm); }
  /// `slots` is a power of two, and at least 16.
  static LevelTable hashed(std::byte* memory, std::size_t slots) {
    return LevelTable(memory + std::countr_zero(slots));
  }

  std::byte* memory() const { return tagged_ - form(); }
  bool is_bitmap() const { return form() == kBitmapForm; }
  /// Zero unless it is a hash table.
  std::size_t slot_count() const { return form() > kBitmapForm ? std::size_t{1} << form() : 0; }

  void prefetch_level(std::uint32_t place) const {
    if (is_bitmap()) {
      prefetch(&byte_of(place));
    } else if (tagged_ != nullptr) {
      prefetch(&slot(place, 0));
    }
  }

  AccessLevel get(std::uint32_t place) const {
    if (is_bitmap()) return level_in(byte_of(place).load(kRelaxed) >> shift_of(place));
    for (std::uint32_t step = 0; tagged_ != nullptr && step < kMostProbes; ++step) {
      const std::uint32_t entry = slot(place, step).load(kRelaxed);
      if (entry == 0 || place_in(entry) == place) return level_in(entry);
    }
    return AccessLevel::cold;
  }

  /// Returns false if the table has no room for the level.
  [[nodiscard]] bool try_set(std::uint32_t place, AccessLevel level) const {
    const auto bits = static_cast<std::uint32_t>(level);
    if (is_bitmap()) {
      const unsigned others = byte_of(place).load(kRelaxed) & ~(kLevelMask << shift_of(place));
      byte_of(place).store(static_cast<std::uint8_t>(others | bits << shift_of(place)), kRelaxed);
      return true;
    }
    for (std::uint32_t step = 0; tagged_ != nullptr && step < kMostProbes; ++step) {
      const std::uint32_t entry = slot(place, step).load(kRelaxed);
      if (entry != 0 && place_in(entry) != place) continue;
      if (entry != 0 || bits != 0)
        slot(place, step).store((place + 1) << kLevelBits | bits, kRelaxed);
      return true;
    }
    return level == AccessLevel::cold;
  }

  /// Copies the levels of a hash table, as far as they fit.
  void copy_to(LevelTable target) const {
    for (std::size_t number = 0; number < slot_count(); ++number) {
      const std::uint32_t entry = slots()[number].load(kRelaxed);
      if (entry != 0) static_cast<void>(target.try_set(place_in(entry), level_in(entry)));
    }
  }

 private:
  static constexpr std::memory_order kRelaxed = std::memory_order_relaxed;
  static constexpr unsigned kBitmapForm = 1;
  static constexpr unsigned kLevelBits = 2;
  static constexpr unsigned kLevelMask = (1U << kLevelBits) - 1;
  static constexpr unsigned kLevelsPerByte = 8 / kLevelBits;
  static constexpr std::uint32_t kMostProbes = 48;

  explicit LevelTable(std::byte* tagged) : tagged_(tagged) {}

  unsigned form() const { return reinterpret_cast<std::uintptr_t>(tagged_) % kAlignment; }

  static AccessLevel level_in(std::uint32_t bits) {
    return static_cast<AccessLevel>(bits & kLevelMask);
  }
  static std::uint32_t place_in(std::uint32_t entry) { return (entry >> kLevelBits) - 1; }
  static unsigned shift_of(std::uint32_t place) { return place % kLevelsPerByte * kLevelBits; }

  /// Requires a bitmap.
  std::atomic<std::uint8_t>& byte_of(std::uint32_t place) const {
    return reinterpret_cast<std::atomic<std::uint8_t>*>(tagged_ -
                                                        kBitmapForm)[place / kLevelsPerByte];
  }
  Slot* slots() const { return reinterpret_cast<Slot*>(memory()); }
  /// Multiplying by the golden ratio alone would cluster the places of records of certain sizes.
  Slot& slot(std::uint32_t place, std::uint32_t step) const {
    constexpr std::uint32_t kGoldenRatio = 0x9e3779b1;
    const std::uint32_t spread = place * kGoldenRatio;
    const std::uint32_t home = (spread ^ spread >> 16) * kGoldenRatio >> (32 - form());
    return slots()[(home + step) & ((1U << form()) - 1)];
  }

  /// The memory's address, plus kBitmapForm or the logarithm of the number of slots.
  std::byte* tagged_ = nullptr;
};

}  // namespace stillcached
