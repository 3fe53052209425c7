#pragma once

#include <algorithm>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "core/base/cpu.h"
#include "core/index/engine.h"

namespace stillcached {

/// Chooses the sample of keys from which a table's key count is estimated, so that in a large table
/// few writes touch the counter that all threads share. For a full table the estimate is off by
/// about 0.3%. In a table of up to 128 Ki slots every key is counted.
class Sampling {
 public:
  explicit Sampling(std::size_t slot_count)
      : weight_(std::max<std::size_t>(1, std::bit_ceil(slot_count) >> 17)) {}

  /// Decided by the lowest bits of the hash, which do not affect a key's position in a table.
  bool includes(Hash hash) const { return (hash & (weight_ - 1)) == 0; }
  /// How many keys a sampled one stands for.
  std::int64_t weight() const { return static_cast<std::int64_t>(weight_); }

 private:
  std::size_t weight_;
};

/// An estimate of how many keys a table holds. Thread-safe. The counter is relaxed, because no
/// other memory access is ordered by it.
class SampledCount {
 public:
  explicit SampledCount(std::size_t slot_count) : sampling_(slot_count) {}

  bool samples(Hash hash) const { return sampling_.includes(hash); }

  void add(Hash hash) { add_if_sampled(hash, sampling_.weight()); }
  void remove(Hash hash) { add_if_sampled(hash, -sampling_.weight()); }

  std::size_t value() const {
    return std::max<std::int64_t>(0, count_.load(std::memory_order_relaxed));
  }

 private:
  void add_if_sampled(Hash hash, std::int64_t amount) {
    if (samples(hash)) count_.fetch_add(amount, std::memory_order_relaxed);
  }

  const Sampling sampling_;
  alignas(kCacheLineBytes) std::atomic<std::int64_t> count_{0};
};

}  // namespace stillcached
