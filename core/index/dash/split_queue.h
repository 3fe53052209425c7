#pragma once

#include <array>
#include <cstddef>
#include <mutex>
#include <optional>

#include "core/index/dash/layout.h"
#include "core/index/engine.h"

namespace stillcached::dash {

struct SplitRequest {
  NodeId node;  ///< a merge may have freed this node since
  Hash hash;    ///< of the key that found the stash crowded
};

/// A bounded queue of the segments that wait for a rehash thread to split them. Thread-safe.
class SplitQueue {
 public:
  /// False if the queue is full.
  [[nodiscard]] bool push(SplitRequest request) {
    const std::scoped_lock lock(mutex_);
    if (pushed_ - popped_ == kCapacity) return false;
    requests_[pushed_++ % kCapacity] = request;
    return true;
  }

  std::optional<SplitRequest> pop() {
    const std::scoped_lock lock(mutex_);
    if (pushed_ == popped_) return std::nullopt;
    return requests_[popped_++ % kCapacity];
  }

  std::size_t size() const {
    const std::scoped_lock lock(mutex_);
    return pushed_ - popped_;
  }

 private:
  static constexpr std::size_t kCapacity = 4096;

  mutable std::mutex mutex_;
  std::size_t pushed_ = 0;
  std::size_t popped_ = 0;
  std::array<SplitRequest, kCapacity> requests_{};
};

}  // namespace stillcached::dash
