#pragma once

#include <atomic>

#include "core/base/cpu.h"

namespace stillcached {

/// A lock for a few dozen instructions on a request's path. Unlocking a mutex waits until all
/// earlier stores have reached the cache, and unlocking this does not.
class SpinLock {
 public:
  void lock() {
    // Relaxed: the load only avoids writing to a cache line that another thread holds.
    for (Backoff backoff; is_locked_.load(std::memory_order_relaxed) || is_locked_.exchange(true);)
      backoff.pause();
  }
  // Release: the next holder sees what was done under the lock.
  void unlock() { is_locked_.store(false, std::memory_order_release); }

 private:
  std::atomic<bool> is_locked_{false};
};

}  // namespace stillcached
