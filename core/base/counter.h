#pragma once

#include <atomic>
#include <cstdint>

namespace stillcached {

/// A statistics counter that one thread at a time increments and any thread reads. No other memory
/// access depends on it, so its accesses are relaxed, and it costs no locked instruction.
class Counter {
 public:
  void add(std::uint64_t amount = 1) { value_.store(value() + amount, std::memory_order_relaxed); }
  std::uint64_t value() const { return value_.load(std::memory_order_relaxed); }

 private:
  std::atomic<std::uint64_t> value_{0};
};

/// A statistic that any thread raises. For rare events only: its cache line is shared.
class SharedCounter {
 public:
  void add(std::uint64_t amount = 1) { value_.fetch_add(amount, std::memory_order_relaxed); }
  std::uint64_t value() const { return value_.load(std::memory_order_relaxed); }

 private:
  std::atomic<std::uint64_t> value_{0};
};

}  // namespace stillcached
