#pragma once

#include <algorithm>
#include <cstddef>
#include <mutex>
#include <vector>

#include "core/log/record.h"

namespace stillcached {

/// The large values whose pieces are being written. No item names those pieces yet, and this is
/// how the cleaner knows to keep them. At most one for each connection. Thread-safe.
class LargeWrites {
 public:
  /// Refuses if all of them together would pass `limit_bytes`: the cleaner cannot evict them, so
  /// they could fill the pool and wait for each other for ever. One alone is always admitted.
  [[nodiscard]] bool try_admit(std::size_t bytes, std::size_t limit_bytes) {
    const std::scoped_lock lock(mutex_);
    if (bytes > 0 && admitted_bytes_ > 0 && admitted_bytes_ + bytes > limit_bytes) return false;
    admitted_bytes_ += bytes;
    return true;
  }

  /// Whether `try_admit` would refuse one that it has admitted, since the limit has been lowered.
  bool exceed(std::size_t own_bytes, std::size_t limit_bytes) const {
    const std::scoped_lock lock(mutex_);
    return own_bytes > 0 && admitted_bytes_ > std::max(own_bytes, limit_bytes);
  }

  /// Names an admitted value, before its first piece is in the index. Keys of different stripes may
  /// get the same id, which at worst keeps a stray piece a little longer.
  void name(Sequence id) {
    const std::scoped_lock lock(mutex_);
    ids_.push_back(id);
  }

  void finish(Sequence id, std::size_t admitted_bytes) {
    const std::scoped_lock lock(mutex_);
    admitted_bytes_ -= admitted_bytes;
    if (const auto found = std::ranges::find(ids_, id); found != ids_.end()) ids_.erase(found);
  }

  bool contains(Sequence id) const {
    const std::scoped_lock lock(mutex_);
    return std::ranges::find(ids_, id) != ids_.end();
  }

 private:
  mutable std::mutex mutex_;
  std::size_t admitted_bytes_ = 0;
  std::vector<Sequence> ids_;
};

}  // namespace stillcached
