#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "core/log/record.h"

namespace stillcached {

/// A histogram of the live large values by the bytes that they take in the log. It tells the size
/// of the largest, for which the quota keeps room. Thread-safe. No other memory access depends on
/// the counts, so accesses are relaxed.
class LargeValueSizes {
 public:
  static constexpr std::size_t kClassesPerDoubling = 8;
  using Counts = std::array<std::int64_t, 32 * kClassesPerDoubling>;

  /// Rounds `bytes` up to the limit of its size class, which adds at most an eighth.
  static std::size_t rounded_up(std::size_t bytes) { return limit_of(class_of(bytes)); }

  // Both require a record of kind `large_item`.
  void add(Record item) { count_of(item).fetch_add(1, std::memory_order_relaxed); }
  void remove(Record item) { count_of(item).fetch_sub(1, std::memory_order_relaxed); }

  // These require that no other thread changes the counts.
  Counts counts() const {
    Counts copy{};
    std::ranges::copy(counts_, copy.begin());
    return copy;
  }
  void restore(const Counts& counts) { std::ranges::copy(counts, counts_.begin()); }
  void clear() { restore({}); }

  /// The size of the largest value, rounded up, or zero if there is no large value.
  std::size_t largest() const {
    for (std::size_t size_class = counts_.size(); size_class-- > 0;) {
      if (counts_[size_class].load(std::memory_order_relaxed) > 0) return limit_of(size_class);
    }
    return 0;
  }

 private:
  /// The size class follows from the position of the highest set bit, and the three bits after it.
  static std::size_t class_of(std::size_t bytes) {
    const std::size_t shift = std::bit_width(bytes / (2 * kClassesPerDoubling));
    return shift * kClassesPerDoubling + (bytes >> shift) % kClassesPerDoubling;
  }
  static std::size_t limit_of(std::size_t size_class) {
    return (kClassesPerDoubling + size_class % kClassesPerDoubling + 1)
           << size_class / kClassesPerDoubling;
  }
  std::atomic<std::int64_t>& count_of(Record item) {
    return counts_[class_of(bytes_of_pieces(item.key().size(), item.large_value()))];
  }

  std::array<std::atomic<std::int64_t>, std::tuple_size_v<Counts>> counts_{};
};

}  // namespace stillcached
