#include "core/pool/free_extents.h"

#include <algorithm>

#include "core/base/check.h"

namespace stillcached {

namespace {

/// How many extents writers can take while the cleaner frees more. On a disk they need more, since
/// the cleaner waits for syncs.
std::size_t headroom_for(std::size_t extent_count, bool needs_syncs) {
  const std::size_t ample = std::clamp<std::size_t>(extent_count / 64, 2, 64);
  return needs_syncs ? ample : std::min(ample, std::max<std::size_t>(4, extent_count / 256));
}

// The live records of one segment always fit in one extent. The cleaner's second extent is for
// when a crash has sealed the first before the copying was done.
constexpr std::size_t kCleanerReserve = 2;
constexpr std::size_t kTombstoneReserve = 2;
constexpr std::size_t kIndexReserve = 1;

}  // namespace

FreeExtents::FreeExtents(const Pool& pool, WhenFull when_full)
    : when_full_(when_full),
      headroom_(headroom_for(pool.extent_count(),
                             pool.persistence().method() == Persistence::Method::syncs)) {
  extents_.reserve(pool.extent_count());
  const std::vector<ExtentId> free = pool.extents_in(ExtentUse::free);
  extents_.assign(free.rbegin(), free.rend());
  count_ = extents_.size();
}

std::size_t FreeExtents::base_reserve(Claim claim) const {
  // With -M the reserves are smaller, so that even a pool that was filled by a run with eviction
  // has extents for overwrites. New items cannot take those, since the quota refuses them first.
  const bool may_evict = when_full_ == WhenFull::evict;
  const std::size_t tombstone_reserve = may_evict ? kTombstoneReserve : 1;
  const std::size_t index_reserve = may_evict ? kIndexReserve : 0;
  switch (claim) {
    case Claim::items:
      return kCleanerReserve + tombstone_reserve + index_reserve;
    case Claim::index:
      return lends_reserves_to_index_ ? 1 : kCleanerReserve + tombstone_reserve;
    case Claim::tombstones:
      return kCleanerReserve;
    case Claim::cleaning:
      break;
  }
  return 0;
}

std::size_t FreeExtents::kept_free(std::size_t extent_count, bool needs_syncs) {
  return kCleanerReserve + kTombstoneReserve + kIndexReserve +
         headroom_for(extent_count, needs_syncs);
}

double FreeExtents::pressure() const {
  if (when_full_ == WhenFull::refuse || set_aside_ < to_set_aside()) return 0;
  const std::size_t wanted = target();
  const std::size_t lacking = wanted - std::min(wanted, count());
  return std::min(1.0, static_cast<double>(lacking) / static_cast<double>(headroom_));
}

std::optional<ExtentId> FreeExtents::take(Claim claim) {
  std::optional<ExtentId> extent;
  {
    const std::scoped_lock lock(mutex_);
    if (can_serve(claim)) {
      extent = extents_.back();
      extents_.pop_back();
      count_ = extents_.size();
    } else {
      is_starved_ = true;
    }
  }
  if (is_short() || when_full_ == WhenFull::refuse) running_low_.ring();
  return extent;
}

void FreeExtents::give_back(ExtentId extent) {
  const std::scoped_lock lock(mutex_);
  CHECK(extents_.size() < extents_.capacity());
  extents_.push_back(extent);
  count_ = extents_.size();
  // Busy writers would take every extent as soon as it is freed, and leave none to set aside. So
  // every second one is set aside at once.
  sets_next_aside_ = !sets_next_aside_;
  if (sets_next_aside_ && set_aside_ < to_set_aside()) ++set_aside_;
  set_aside_what_is_spare();
}

void FreeExtents::set_unwanted(std::size_t extents) {
  {
    const std::scoped_lock lock(mutex_);
    unwanted_ = extents;
    set_aside_what_is_spare();
  }
  running_low_.ring();
}

void FreeExtents::set_aside_what_is_spare() {
  const std::size_t spare = count() - std::min(count(), base_reserve(Claim::items) + 1);
  set_aside_ = std::min(to_set_aside(), std::max(set_aside_.load(), spare));
  if (can_serve(Claim::items)) is_starved_ = false;
}

}  // namespace stillcached
