#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "core/catalog/level_table.h"

namespace stillcached {

/// Decides which items of a segment are spared when the cleaner evicts from it. (Which segment that
/// is, plan.h decides.) MiniatureCaches simulates it too. Not thread-safe.
///
/// This is the CLOCK algorithm, with the log as its ring: an item that has been read gets a second
/// chance, which is a copy at the log's head with a lower access level. The others are evicted.
///
/// A hit on a small item is worth as much as one on a large item, and costs less room. So small
/// items age more slowly, as in GDSF. One that is n times smaller than the mean of the new items
/// takes its turn in only one lap of n, or of 2n unless it is cold. In the other laps it is copied
/// with its level unchanged. So each new item that is never read holds about the same product of
/// room and time. An item of half the mean or more is not favoured, so a cache of items that are
/// about equally large copies no cold ones.
///
/// Sparing has a budget, which grows by less than a segment for each segment that is evicted from.
/// So eviction wins space even if every item is being read. Small items are favoured only within a
/// lower budget, so that they crowd out neither new items nor those that are read. Cold ones have
/// a third budget, which stays small unless small items are being read. So they give way when the
/// clients have turned to large values, and cost little copying if the clients only write.
class EvictionPolicy {
 public:
  /// However small an item is, it takes its turn once in about this many laps of the log.
  static constexpr std::size_t kMostLaps = 512;

  /// A record, and the item that it is or that it is a piece of.
  struct Candidate {
    AccessLevel level = AccessLevel::cold;
    std::size_t record_bytes = 0;
    // These two matter only if small items are favoured.
    std::size_t item_bytes = 0;
    std::uint64_t key_hash = 0;
  };

  explicit EvictionPolicy(std::size_t pool_bytes)
      : pool_bytes_(std::max<std::size_t>(pool_bytes, 1)),
        budget_(pool_bytes / 8),
        small_item_budget_(std::min(pool_bytes / 8, kMostSmallItemBudgetBytes)),
        cold_item_budget_(small_item_budget_) {}

  /// Call this before evicting from a segment of `bytes`. With a `mean_item_bytes` of zero, no item
  /// is favoured for its size.
  void begin_victim(std::size_t bytes, std::size_t mean_item_bytes = 0) {
    budget_.add(bytes * 7 / 8);
    small_item_budget_.add(bytes * 2 / 3);
    cold_item_budget_.add(bytes / 128);
    passed_bytes_ += bytes;
    mean_item_bytes_ = mean_item_bytes;
  }

  /// Returns the access level for the copy if the record is spared, and nothing if it is to be
  /// evicted.
  std::optional<AccessLevel> spare(const Candidate& candidate) {
    constexpr std::size_t kColdBytesPerWarmByte = 8;
    const std::size_t bytes = candidate.record_bytes;
    if (budget_.bytes < bytes) return std::nullopt;
    const bool is_favoured = small_item_budget_.bytes >= bytes && skips_this_lap(candidate);
    if (candidate.level == AccessLevel::cold) {
      if (!is_favoured || cold_item_budget_.bytes < bytes) return std::nullopt;
      cold_item_budget_.take(bytes);
    } else if (is_favoured) {
      cold_item_budget_.add(kColdBytesPerWarmByte * bytes);
    }
    charge(bytes);
    return is_favoured ? candidate.level : after_second_chance(candidate.level);
  }

  /// Takes bytes from the budgets that stay in the log whatever this policy says.
  void charge(std::size_t bytes) {
    budget_.take(bytes);
    small_item_budget_.take(bytes);
  }

 private:
  /// Writers may have to wait while the cleaner copies a stretch of the log that holds only small
  /// items. This keeps that wait short in a large pool.
  static constexpr std::size_t kMostSmallItemBudgetBytes = std::size_t{32} << 20;

  struct Budget {
    explicit Budget(std::size_t most) : most_bytes(most), bytes(most) {}
    void add(std::size_t more) { bytes = std::min(bytes + more, most_bytes); }
    void take(std::size_t wanted) { bytes -= std::min(bytes, wanted); }

    std::size_t most_bytes;
    std::size_t bytes;
  };

  /// There is no memory in which to count an item's laps. Instead each key has a point on a circle,
  /// which moves by the golden ratio with each lap, and so comes into any arc at regular intervals.
  /// The arc is the item's turn. All pieces of a value thus get the same answer in one lap.
  bool skips_this_lap(const Candidate& candidate) const {
    if (candidate.item_bytes >= mean_item_bytes_ / 2) return false;
    constexpr std::uint64_t kGoldenRatio = 0x9e3779b97f4a7c15;
    const std::uint64_t point = (candidate.key_hash + passed_bytes_ / pool_bytes_) * kGoldenRatio;
    const std::uint64_t cold_arc = UINT64_MAX / mean_item_bytes_ * candidate.item_bytes;
    const std::uint64_t arc = candidate.level == AccessLevel::cold ? cold_arc : cold_arc / 2;
    return point > std::max(arc, UINT64_MAX / kMostLaps);
  }

  std::size_t pool_bytes_;
  Budget budget_;
  /// All sparing takes from this one too, so small items get only what the others leave.
  Budget small_item_budget_;
  Budget cold_item_budget_;
  std::uint64_t passed_bytes_ = 0;
  std::size_t mean_item_bytes_ = 0;
};

}  // namespace stillcached
