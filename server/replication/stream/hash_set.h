#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

#include "core/base/cpu.h"

namespace stillcached::replication {

/// A set of 64-bit hashes, by linear probing. It takes 11 to 22 bytes for each, and does not
/// shrink, since it is filled once and then only emptied. Not thread-safe.
class HashSet {
 public:
  bool empty() const { return size_ == 0; }

  /// Requires that nothing has been erased yet.
  void insert(std::uint64_t hash) {
    if (4 * (size_ + 1) > 3 * slots_.size()) grow();
    std::uint64_t& slot = slots_[locate(hash)];
    if (std::exchange(slot, stored(hash)) == kFree) ++size_;
  }

  bool contains(std::uint64_t hash) const { return !empty() && slots_[locate(hash)] != kFree; }

  void erase(std::uint64_t hash) {
    if (empty()) return;
    std::uint64_t& slot = slots_[locate(hash)];
    if (slot == kFree) return;
    slot = kErased;
    if (--size_ == 0) *this = {};
  }

  void prefetch_slot(std::uint64_t hash) const {
    if (!empty()) prefetch(&slots_[home_of(hash)]);
  }

 private:
  static constexpr std::uint64_t kFree = 0;
  static constexpr std::uint64_t kErased = 1;

  static std::uint64_t stored(std::uint64_t hash) { return std::max(hash, kErased + 1); }

  /// A scan of an index yields hashes in the order of their high or their low bits. Used as they
  /// are, they would all crowd one part of a table that is still small.
  std::size_t home_of(std::uint64_t hash) const {
    return (stored(hash) * 0x9e3779b97f4a7c15 >> 24) & (slots_.size() - 1);
  }

  /// The slot with this hash, or else the free one where it belongs.
  std::size_t locate(std::uint64_t hash) const {
    std::size_t slot = home_of(hash);
    while (slots_[slot] != kFree && slots_[slot] != stored(hash))
      slot = (slot + 1) & (slots_.size() - 1);
    return slot;
  }

  void grow() {
    const std::size_t slot_count = std::max<std::size_t>(2 * slots_.size(), 1024);
    for (const std::uint64_t hash : std::exchange(slots_, std::vector<std::uint64_t>(slot_count))) {
      if (hash != kFree) slots_[locate(hash)] = hash;
    }
  }

  std::vector<std::uint64_t> slots_;
  std::size_t size_ = 0;
};

}  // namespace stillcached::replication
