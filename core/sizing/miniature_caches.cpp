#include "core/sizing/miniature_caches.h"

#include <algorithm>
#include <utility>

#include "core/pool/free_extents.h"
#include "core/pool/pool.h"

namespace stillcached {
namespace {

using CacheSet = MiniatureCaches::CacheSet;

constexpr CacheSet kAllCaches = (1U << MiniatureCaches::kCount) - 1;

CacheSet only(std::size_t cache) { return static_cast<CacheSet>(1U << cache); }

/// A key takes about 110 bytes. A small pool gets fewer, so that they stay a small part of it.
std::size_t most_keys_for(const PoolShape& shape) {
  return std::clamp<std::size_t>(shape.limit_bytes >> 15, 12'288, 32'768);
}

/// The room for items and index in a new pool of `scale` times the size.
std::size_t usable_bytes(const PoolShape& shape, double scale) {
  // About this much is unwritten in the open segments, and unused in the index's last extent.
  constexpr std::size_t kUnfilledExtents = 2;
  PoolGeometry geometry = PoolGeometry::for_budget(
      static_cast<std::size_t>(static_cast<double>(shape.limit_bytes) * scale));
  if (!shape.needs_syncs) geometry = geometry.with_smaller_extents();
  const std::size_t unusable =
      FreeExtents::kept_free(geometry.extent_count, shape.needs_syncs) + kUnfilledExtents;
  return (geometry.extent_count - std::min(geometry.extent_count, unusable)) *
         geometry.extent_bytes;
}

UnixTime expiry_after(MiniatureCaches::Lifetime lifetime, UnixTime now) {
  return lifetime == 0 ? kNever : now + std::min(lifetime, UINT32_MAX - now);
}

}  // namespace

MiniatureCaches::MiniatureCaches(const PoolShape& shape)
    : shape_(shape), keys_(most_keys_for(shape)), caches_(kCount) {
  for (Cache& cache : caches_) cache.queue.reserve(keys_.capacity() + 1);
  clear();
  set_sample(SpatialSample());
}

void MiniatureCaches::set_sample(SpatialSample sample) {
  sample_ = sample;
  for (std::size_t number = 1; number < keys_.id_limit(); ++number) {
    const auto id = static_cast<Id>(number);
    if (keys_[id].held_by != 0 && !sample.contains(keys_.hash_of(id))) remove(id);
  }
  for (std::size_t cache = 0; cache < kCount; ++cache) {
    const auto bytes = static_cast<std::size_t>(
        static_cast<double>(usable_bytes(shape_, kScales[cache])) / sample.weight());
    caches_[cache].capacity_bytes = bytes;
    caches_[cache].policy = EvictionPolicy(bytes);
    caches_[cache].new_items.set_pool_bytes(bytes);
    evict(cache);
  }
}

CacheSet MiniatureCaches::note_hit(std::uint64_t hash, std::size_t item_bytes, UnixTime now) {
  Id id = keys_.find(hash);
  if (id != Keys::kNone) {
    const CacheSet misses = read(id, now);
    if (misses != 0) store_in(misses, id, now);
    return misses;
  }
  // The item was stored before the simulation began, or has come from the tier. A cache that has
  // been filled since has lost it, unless the store's hit shows that there is room for it.
  CacheSet misses = 0;
  for (std::size_t cache = 0; cache < kCount; ++cache) {
    if (caches_[cache].has_evicted && (kScales[cache] < 1 || shape_.has_tier))
      misses |= only(cache);
  }
  if (id = add_key(hash); id != Keys::kNone) {
    resize(id, item_bytes);
    store_in(kAllCaches, id, now);
  }
  return misses;
}

CacheSet MiniatureCaches::note_miss(std::uint64_t hash, bool has_expired, UnixTime now) {
  const Id id = keys_.find(hash);
  if (id == Keys::kNone) return kAllCaches;
  // The caches cannot know the expiry of an item whose set they have not seen.
  if (has_expired && keys_[id].lifetime == 0) {
    remove(id);
    return kAllCaches;
  }
  const CacheSet misses = read(id, now);
  keys_[id].spared_next_set = keys_[id].held_by;
  forget_if_unheld(id);
  return misses;
}

void MiniatureCaches::set(std::uint64_t hash, std::size_t item_bytes, Lifetime lifetime,
                          UnixTime now) {
  remove_some_expired(now);
  Id id = keys_.find(hash);
  if (id == Keys::kNone) id = add_key(hash);
  if (id == Keys::kNone) return;
  KeyState& key = keys_[id];
  key.lifetime = lifetime;
  resize(id, item_bytes);
  store_in(kAllCaches & ~(std::exchange(key.spared_next_set, 0) & key.held_by), id, now);
}

void MiniatureCaches::touch(std::uint64_t hash, Lifetime lifetime, UnixTime now) {
  const Id id = keys_.find(hash);
  if (id == Keys::kNone) return;
  keys_[id].lifetime = lifetime;
  keys_[id].expiries.fill(expiry_after(lifetime, now));
}

void MiniatureCaches::erase(std::uint64_t hash) {
  if (const Id id = keys_.find(hash); id != Keys::kNone) remove(id);
}

void MiniatureCaches::clear() {
  keys_.clear();
  for (Cache& cache : caches_) {
    cache.queue.assign(1, {});
    cache.used_bytes = 0;
  }
}

MiniatureCaches::Id MiniatureCaches::add_key(std::uint64_t hash) {
  while (keys_.size() == keys_.capacity()) {
    // Small steps keep the table nearly full, and so the estimate as good as its memory allows.
    const SpatialSample smaller = sample_.scaled(7.0 / 8);
    if (smaller == sample_) return Keys::kNone;
    set_sample(smaller);
  }
  if (!sample_.contains(hash)) return Keys::kNone;
  const Id id = keys_.add(hash);
  for (Cache& cache : caches_) cache.queue.resize(keys_.id_limit());
  return id;
}

CacheSet MiniatureCaches::read(Id id, UnixTime now) {
  unlink_expired(id, now);
  KeyState& key = keys_[id];
  for (AccessLevel& level : key.levels) level = after_read(level);
  return kAllCaches & ~key.held_by;
}

void MiniatureCaches::resize(Id id, std::size_t item_bytes) {
  // What the engines in the pool take for a key, on average over their growth.
  constexpr std::size_t kIndexBytes = 15;
  KeyState& key = keys_[id];
  const std::size_t real_bytes = Record::aligned(sizeof(RecordHeader) + item_bytes +
                                                 (key.lifetime != 0 ? sizeof(UnixTime) : 0)) +
                                 (shape_.holds_index ? kIndexBytes : 0);
  // A larger item would empty a miniature, which it does not do to the store.
  const std::size_t bytes = std::min(real_bytes, caches_.front().capacity_bytes / 4 + 1);
  for (std::size_t cache = 0; cache < kCount; ++cache) {
    if (key.is_held_by(cache)) caches_[cache].used_bytes += bytes - key.bytes;
  }
  key.bytes = static_cast<std::uint32_t>(bytes);
}

void MiniatureCaches::store_in(CacheSet caches, Id id, UnixTime now) {
  KeyState& key = keys_[id];
  for (std::size_t cache = 0; cache < kCount; ++cache) {
    if ((caches & only(cache)) == 0) continue;
    const AccessLevel level =
        key.is_held_by(cache) ? after_overwrite(key.levels[cache]) : AccessLevel::cold;
    unlink(cache, id);
    key.expiries[cache] = expiry_after(key.lifetime, now);
    append(cache, id, level);
    caches_[cache].new_items.add(1, key.bytes);
  }
  for (std::size_t cache = 0; cache < kCount; ++cache) evict(cache);
}

void MiniatureCaches::append(std::size_t cache, Id id, AccessLevel level) {
  KeyState& key = keys_[id];
  std::vector<Links>& queue = caches_[cache].queue;
  const Id newest = std::exchange(queue[Keys::kNone].older, id);
  queue[newest].newer = id;
  queue[id] = {.older = newest};
  key.levels[cache] = level;
  key.held_by |= only(cache);
  caches_[cache].used_bytes += key.bytes;
}

void MiniatureCaches::unlink(std::size_t cache, Id id) {
  KeyState& key = keys_[id];
  if (!key.is_held_by(cache)) return;
  std::vector<Links>& queue = caches_[cache].queue;
  const auto [older, newer] = queue[id];
  queue[older].newer = newer;
  queue[newer].older = older;
  key.held_by ^= only(cache);
  caches_[cache].used_bytes -= key.bytes;
}

void MiniatureCaches::unlink_expired(Id id, UnixTime now) {
  for (std::size_t cache = 0; cache < kCount; ++cache) {
    const UnixTime expiry = keys_[id].expiries[cache];
    if (expiry != kNever && expiry <= now) unlink(cache, id);
  }
}

void MiniatureCaches::forget_if_unheld(Id id) {
  if (keys_[id].held_by == 0) keys_.erase(id);
}

void MiniatureCaches::remove(Id id) {
  for (std::size_t cache = 0; cache < kCount; ++cache) unlink(cache, id);
  keys_.erase(id);
}

/// The cleaner frees expired items before it evicts, unless they are less than a tenth of the log.
/// Checking this many keys for each set leaves about as few.
void MiniatureCaches::remove_some_expired(UnixTime now) {
  constexpr int kKeysPerSet = 8;
  for (int count = 0; count < kKeysPerSet; ++count) {
    if (++last_checked_for_expiry_ >= keys_.id_limit()) last_checked_for_expiry_ = 0;
    const auto id = static_cast<Id>(last_checked_for_expiry_);
    if (keys_[id].lifetime == 0) continue;
    unlink_expired(id, now);
    forget_if_unheld(id);
  }
}

[[gnu::flatten]] void MiniatureCaches::evict(std::size_t cache) {
  Cache& state = caches_[cache];
  while (state.used_bytes > state.capacity_bytes) {
    state.has_evicted = true;
    const Id oldest = state.queue[Keys::kNone].newer;
    const KeyState& key = keys_[oldest];
    unlink(cache, oldest);
    state.policy.begin_victim(key.bytes, shape_.has_tier ? 0 : state.new_items.bytes());
    const std::optional<AccessLevel> spared =
        state.policy.spare({.level = key.levels[cache],
                            .record_bytes = key.bytes,
                            .item_bytes = key.bytes,
                            .key_hash = keys_.hash_of(oldest)});
    spared ? append(cache, oldest, *spared) : forget_if_unheld(oldest);
  }
}

}  // namespace stillcached
