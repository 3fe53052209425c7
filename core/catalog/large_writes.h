#pragma once

#include <algorithm>
#include <cstddef>
#include <mutex>
#include <vector>

#include "core/log/record.h"

namespace stillcached {

/// Tracks the large values whose pieces are still being written, at most one for each connection,
/// and limits their total size. No item refers to those pieces yet, so the cleaner looks here to
/// learn that it must keep them. Thread-safe.
class LargeWrites {
 public:
  /// Returns false if the unfinished values, with this one, would exceed `limit_bytes`. The cleaner
  /// cannot evict their pieces, so without a limit they could fill the pool and wait for each other
  /// for ever. A value is always admitted if it is the only one.
  [[nodiscard]] bool try_admit(std::size_t bytes, std::size_t limit_bytes) {
    const std::scoped_lock lock(mutex_);
    if (bytes > 0 && admitted_bytes_ > 0 && admitted_bytes_ + bytes > limit_bytes) return false;
    admitted_bytes_ += bytes;
    return true;
  }

  /// Whether a value that was admitted with `own_bytes` would be refused at this moment, because
  /// the limit has been lowered since.
  bool exceed(std::size_t own_bytes, std::size_t limit_bytes) const {
    const std::scoped_lock lock(mutex_);
    return own_bytes > 0 && admitted_bytes_ > std::max(own_bytes, limit_bytes);
  }

  /// Registers the id of an admitted value. Call it before the value's first piece is in the index.
  /// Keys of different lock stripes may get the same id, which at worst keeps an orphaned piece a
  /// little longer.
  void name(Sequence id) {
    const std::scoped_lock lock(mutex_);
    ids_.push_back(id);
  }

  void finish(Sequence id, std::size_t admitted_bytes) {
    const std::scoped_lock lock(mutex_);
    admitted_bytes_ -= admitted_bytes;
    if (const auto found = std::ranges::find(ids_, id); found != ids_.end()) ids_.erase(found);
  }

  std::size_t admitted_bytes() const {
    const std::scoped_lock lock(mutex_);
    return admitted_bytes_;
  }

  bool is_empty() const {
    const std::scoped_lock lock(mutex_);
    return ids_.empty();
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
