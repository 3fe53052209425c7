#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <mutex>

namespace stillcached {

/// Wakes a background thread when there is work for it. Thread-safe. A ring is remembered until a
/// call of `wait_for` consumes it, and further rings until then cost one load.
class Doorbell {
 public:
  void ring() {
    if (rung_.load() || rung_.exchange(true)) return;
    // Locking the mutex ensures that the notification cannot fall between a waiter's test of
    // `rung_` and its going to sleep, where it would be lost.
    mutex_.lock();
    mutex_.unlock();
    bell_.notify_all();
  }

  void wait_for(std::chrono::microseconds timeout) {
    std::unique_lock lock(mutex_);
    bell_.wait_for(lock, timeout, [this] { return rung_.load(); });
    rung_.store(false);
  }

 private:
  std::atomic<bool> rung_{false};
  std::mutex mutex_;
  std::condition_variable bell_;
};

}  // namespace stillcached
