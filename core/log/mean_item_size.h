#pragma once

#include <algorithm>
#include <cstddef>

namespace stillcached {

/// A moving average of the size of the items that are stored. It covers about the last
/// thirty-second of a pool's worth of writes. Not thread-safe.
class MeanItemSize {
 public:
  explicit MeanItemSize(std::size_t pool_bytes) { set_pool_bytes(pool_bytes); }

  void set_pool_bytes(std::size_t bytes) { window_bytes_ = static_cast<double>(bytes) / 32 + 1; }

  /// `items` may be zero, if the bytes are pieces of a value whose item comes later.
  void add(std::size_t items, std::size_t bytes) {
    // Values may be larger than the window. The mean would then swing with each piece, so this many
    // items are remembered in any case.
    constexpr double kLeastItems = 16;
    const auto added_bytes = static_cast<double>(bytes);
    const double kept = std::max(window_bytes_ / (window_bytes_ + added_bytes),
                                 kLeastItems / std::max(items_, kLeastItems));
    items_ = items_ * kept + static_cast<double>(items);
    bytes_ = bytes_ * kept + added_bytes;
  }

  /// Zero until an item has been added.
  std::size_t bytes() const { return items_ < 1 ? 0 : static_cast<std::size_t>(bytes_ / items_); }

 private:
  double window_bytes_ = 1;
  double items_ = 0;
  double bytes_ = 0;
};

}  // namespace stillcached
