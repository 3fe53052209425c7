#pragma once

#include <cstddef>
#include <cstdint>
#include <mutex>
#include <string>
#include <string_view>
#include <vector>

#include "server/insight/sliding_window.h"

namespace stillcached::insight {

/// The keys with the largest values, the largest first. Not thread-safe.
class LargestItems {
 public:
  static constexpr std::size_t kMostItems = 20;

  struct Item {
    std::string key;
    std::size_t value_bytes = 0;
    UnixTime expiry = 0;
  };

  /// Replaces what it knows of the key, unless the value is too small to be kept.
  void add(std::string_view key, std::size_t value_bytes, UnixTime expiry = 0);
  const std::vector<Item>& items() const { return items_; }

 private:
  std::vector<Item> items_;
};

/// Remembers which keys were given the largest values in the last day. A sample of a large store
/// would probably miss those few. Thread-safe.
class LargestWrites {
 public:
  /// Smaller values are not worth the lock.
  static constexpr std::size_t kLeastValueBytes = std::size_t{16} << 10;

  explicit LargestWrites(UnixTime now) : window_(now) {}

  void add(std::string_view key, std::size_t value_bytes, UnixTime now);
  /// Their items may have changed or gone since. A key may be there several times.
  std::vector<std::string> keys(UnixTime now) const;

 private:
  mutable std::mutex mutex_;
  SlidingWindow<LargestItems, 6, 4 * 3600> window_;
};

}  // namespace stillcached::insight
