#include "core/pool/free_extents.h"

#include <algorithm>

#include "core/base/check.h"

namespace stillcached {

namespace {

/// What writers can take while the cleaner makes more, which on a disk waits for syncs.
std::size_t headroom_for(const Pool& pool) {
  const std::size_t ample = std::clamp<std::size_t>(pool.extent_count() / 64, 2, 64);
  if (pool.persistence().method() == Persistence::Method::syncs) return ample;
  return std::min(ample, std::max<std::size_t>(4, pool.extent_count() / 256));
}

}  // namespace

FreeExtents::FreeExtents(const Pool& pool, WhenFull when_full)
    : when_full_(when_full),
      // A cleaner that may evict always makes more. What it keeps free is enough for rewrites,
      // should the next start refuse to evict.
      tombstone_reserve_(when_full == WhenFull::refuse
                             ? std::clamp<std::size_t>(pool.extent_count() / 256, 2, 60)
                             : 2),
      // Two, because up to one extent of what compaction wins back lies unused in the open segment.
      rewrite_reserve_(when_full == WhenFull::refuse ? 2 : 0),
      headroom_(headroom_for(pool)) {
  extents_.reserve(pool.extent_count());
  const std::vector<ExtentId> free = pool.extents_in(ExtentUse::free);
  extents_.assign(free.rbegin(), free.rend());
  count_ = extents_.size();
}

std::size_t FreeExtents::base_reserve(Claim claim) const {
  // What is live in one segment always fits in one more. The second is for when a crash has sealed
  // the first before the job was done.
  constexpr std::size_t kCleanerReserve = 2;
  constexpr std::size_t kIndexReserve = 1;
  switch (claim) {
    case Claim::items:
      return kCleanerReserve + tombstone_reserve_ + rewrite_reserve_ + kIndexReserve;
    case Claim::index:
      if (lends_reserves_to_index_) return 1;
      return kCleanerReserve + tombstone_reserve_ + rewrite_reserve_;
    case Claim::rewrites:
      return kCleanerReserve + tombstone_reserve_;
    case Claim::tombstones:
      return kCleanerReserve;
    case Claim::cleaning:
      break;
  }
  return 0;
}

std::optional<ExtentId> FreeExtents::take(Claim claim) {
  std::optional<ExtentId> extent;
  {
    const std::scoped_lock lock(mutex_);
    if (can_serve(claim)) {
      extent = extents_.back();
      extents_.pop_back();
      count_ = extents_.size();
    } else if (claim >= Claim::rewrites) {
      is_starved_ = true;
    }
  }
  if (is_short()) running_low_.ring();
  return extent;
}

void FreeExtents::give_back(ExtentId extent) {
  const std::scoped_lock lock(mutex_);
  CHECK(extents_.size() < extents_.capacity());
  extents_.push_back(extent);
  count_ = extents_.size();
  if (can_serve(Claim::rewrites)) is_starved_ = false;
  // Busy writers leave nothing spare, so every other extent is kept from them.
  sets_next_aside_ = !sets_next_aside_;
  if (sets_next_aside_ && set_aside_ < unwanted_) ++set_aside_;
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
  set_aside_ = std::min(unwanted_.load(), std::max(set_aside_.load(), spare));
}

}  // namespace stillcached
