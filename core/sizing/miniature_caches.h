#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "core/base/spatial_sample.h"
#include "core/cleaner/eviction_policy.h"
#include "core/log/mean_item_size.h"
#include "core/log/record.h"
#include "core/sizing/pool_shape.h"
#include "core/sizing/sampled_keys.h"

namespace stillcached {

/// Simulates the store at other sizes, to tell which gets would hit there. Not thread-safe.
///
/// Each simulated cache sees only a SpatialSample of the keys, and is smaller by the same factor
/// (miniature simulation; Waldspurger et al., ATC 2017). It evicts with the cleaner's own
/// EvictionPolicy. Reuse distances would be cheaper, but they describe only LRU.
///
/// The requests are those that the real store's clients send, and so depend on what it has missed.
/// The simulation assumes that a client stores what it misses: a cache that misses where the store
/// hits gets the item, and one that hits where the store misses is spared the next set.
class MiniatureCaches {
 public:
  /// The sizes of the caches, as multiples of the store's.
  static constexpr std::array kScales = {0.25, 0.375, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.0};
  static constexpr std::size_t kCount = kScales.size();

  /// Has the bit `1 << number` for each of the caches in it.
  using CacheSet = std::uint16_t;
  /// The seconds that an item lives, or zero for ever.
  using Lifetime = std::uint32_t;

  explicit MiniatureCaches(const PoolShape& shape);

  /// It shrinks whenever there is no room for another key.
  SpatialSample sample() const { return sample_; }
  /// The keys that a larger sample adds are unknown, as all are at the start.
  void set_sample(SpatialSample sample);
  std::size_t key_count() const { return keys_.size(); }
  std::size_t most_keys() const { return keys_.capacity(); }

  // Each of these requires a key of the sample. `item_bytes` are those of its key and its value.

  /// For a get that the store has answered with an item, or with a miss. They return the caches
  /// that miss.
  CacheSet note_hit(std::uint64_t hash, std::size_t item_bytes, UnixTime now);
  CacheSet note_miss(std::uint64_t hash, bool has_expired, UnixTime now);
  void set(std::uint64_t hash, std::size_t item_bytes, Lifetime lifetime, UnixTime now);
  void touch(std::uint64_t hash, Lifetime lifetime, UnixTime now);
  void erase(std::uint64_t hash);

  void clear();

 private:
  /// A key is kept only while some cache holds it.
  struct KeyState {
    std::uint32_t bytes = 0;
    Lifetime lifetime = 0;
    CacheSet held_by = 0;
    CacheSet spared_next_set = 0;
    std::array<AccessLevel, kCount> levels = {};
    std::array<UnixTime, kCount> expiries = {};

    bool is_held_by(std::size_t cache) const { return (held_by >> cache & 1) != 0; }
  };
  using Keys = SampledKeys<KeyState>;
  using Id = Keys::Id;

  struct Links {
    Id older = Keys::kNone;
    Id newer = Keys::kNone;
  };

  struct Cache {
    /// The queue that stands for the log, by id, with its head at kNone. One large item makes
    /// eviction follow it past hundreds of small ones, which is quick only if it is this compact.
    std::vector<Links> queue;
    std::size_t capacity_bytes = 0;
    EvictionPolicy policy{0};
    MeanItemSize new_items{0};
    std::size_t used_bytes = 0;
    bool has_evicted = false;
  };

  /// Returns Keys::kNone if making room has taken the key out of the sample.
  Id add_key(std::uint64_t hash);
  /// Returns the caches that lack the key.
  CacheSet read(Id id, UnixTime now);
  void resize(Id id, std::size_t item_bytes);
  void store_in(CacheSet caches, Id id, UnixTime now);

  void append(std::size_t cache, Id id, AccessLevel level);
  void unlink(std::size_t cache, Id id);
  void unlink_expired(Id id, UnixTime now);
  void forget_if_unheld(Id id);
  void remove(Id id);
  void remove_some_expired(UnixTime now);
  void evict(std::size_t cache);

  const PoolShape shape_;
  SpatialSample sample_;
  Keys keys_;
  std::vector<Cache> caches_;
  std::size_t last_checked_for_expiry_ = 0;
};

}  // namespace stillcached
