#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <mutex>
#include <optional>
#include <vector>

#include "core/base/doorbell.h"
#include "core/pool/pool.h"

namespace stillcached {

/// What an extent is wanted for. Each claim may take more of the last free extents than the one
/// before it, so that in a full pool the index can still grow, deletes still work, and the cleaner
/// can always copy.
enum class Claim { items, index, tombstones, cleaning };

enum class WhenFull { evict, refuse };

/// Hands out the pool's free extents to the log and the index. Thread-safe.
///
/// An extent is owned by exactly one of: this list, the log, the index. The list lives in DRAM. An
/// extent that was taken stays free in the extent table until the taker records itself as the
/// owner.
class FreeExtents {
 public:
  explicit FreeExtents(const Pool& pool, WhenFull when_full = WhenFull::evict);

  /// Returns nothing once only what is reserved for stronger claims is left.
  [[nodiscard]] std::optional<ExtentId> take(Claim claim);

  /// Requires that `extent` is free in the extent table, and that no reader can still reach it.
  void give_back(ExtentId extent);

  std::size_t count() const { return count_; }
  bool can_serve(Claim claim) const { return count() > reserved_from(claim); }
  std::size_t reserved_from(Claim claim) const {
    return base_reserve(claim) + (claim == Claim::items ? set_aside_.load() : 0);
  }
  WhenFull when_full() const { return when_full_; }

  /// Lets the index take reserved extents while it is being created, since it cannot wait for the
  /// cleaner then. A rebuild may need every extent that the old index had, even if the reserves
  /// were used up.
  void lend_reserves_to_index(bool lends) { lends_reserves_to_index_ = lends; }

  /// How many extents the cleaner keeps free, so that writers need not wait for it.
  std::size_t target() const { return least_target() + to_set_aside(); }
  std::size_t least_target() const { return base_reserve(Claim::items) + headroom_; }
  /// The `least_target` of a pool of this many extents that may evict.
  static std::size_t kept_free(std::size_t extent_count, bool needs_syncs);
  bool is_short() const { return count() < target(); }
  /// How much of the headroom below `target` is used up, from 0 to 1. It is 0 with -M
  /// and while extents are being set aside, since few may be free then however fast the cleaner is.
  double pressure() const;

  /// Withholds this many extents from items, as if the pool were smaller. Extents that are in use
  /// are set aside gradually as the cleaner frees them, so writers do not have to wait for all of
  /// them. With -M none is set aside: overwrites need them, and the Quota keeps new items out
  /// instead.
  void set_unwanted(std::size_t extents);
  std::size_t unwanted() const { return unwanted_; }
  std::size_t usable_count() const { return count() - std::min(count(), set_aside_.load()); }

  /// Whether a claim was refused, and there is still no extent for items.
  bool is_starved() const { return is_starved_; }

  /// Rings whenever an extent is asked for and fewer than the target remain. With -M it rings at
  /// every request, so that the quota is measured often.
  Doorbell& running_low() { return running_low_; }

 private:
  std::size_t base_reserve(Claim claim) const;
  std::size_t to_set_aside() const { return when_full_ == WhenFull::evict ? unwanted_.load() : 0; }
  void set_aside_what_is_spare();

  const WhenFull when_full_;
  const std::size_t headroom_;
  Doorbell running_low_;
  std::mutex mutex_;
  std::vector<ExtentId> extents_;
  bool sets_next_aside_ = false;
  std::atomic<std::size_t> count_{0};
  std::atomic<std::size_t> unwanted_{0};
  std::atomic<std::size_t> set_aside_{0};
  std::atomic<bool> is_starved_{false};
  std::atomic<bool> lends_reserves_to_index_{false};
};

}  // namespace stillcached
