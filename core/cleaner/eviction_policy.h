#pragma once

#include <algorithm>
#include <cstddef>
#include <optional>

#include "core/catalog/level_table.h"
#include "core/pool/pool.h"

namespace stillcached {

/// Decides which items of a segment are spared when the cleaner evicts from it. (Which segment that
/// is, plan.h decides.) MiniatureCaches simulates it too. Not thread-safe.
///
/// This is the CLOCK algorithm, with the log as its ring: an item that has been read gets a second
/// chance, which is a copy at the log's head with a lower access level. The others are evicted.
///
/// Sparing has a budget, which grows by less than a segment for each segment that is evicted from.
/// So eviction wins space even if every item is being read.
class EvictionPolicy {
 public:
  explicit EvictionPolicy(std::size_t pool_bytes) : max_budget_bytes_(pool_bytes / 8) {}

  /// Call this before evicting from a segment of `bytes`.
  void begin_victim(std::size_t bytes) {
    budget_bytes_ = std::min(budget_bytes_ + bytes * 7 / 8, max_budget_bytes_);
  }

  /// Decides on a record of `bytes` whose item has access level `level`. Returns the access level
  /// for the copy if the record is spared, and nothing if it is to be evicted.
  std::optional<AccessLevel> spare(AccessLevel level, std::size_t bytes) {
    if (level == AccessLevel::cold || budget_bytes_ < bytes) return std::nullopt;
    budget_bytes_ -= bytes;
    return after_second_chance(level);
  }

  /// Takes bytes from the budget that stay in the log whatever this policy says.
  void charge(std::size_t bytes) { budget_bytes_ -= std::min(budget_bytes_, bytes); }

 private:
  std::size_t max_budget_bytes_;
  std::size_t budget_bytes_ = max_budget_bytes_;
};

}  // namespace stillcached
