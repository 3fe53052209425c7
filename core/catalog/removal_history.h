#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "core/base/anonymous_memory.h"
#include "core/base/spatial_sample.h"

namespace stillcached {

enum class Removal : std::uint8_t { expired, evicted, deleted, flushed };

/// Remembers why keys lost their items, so that a later miss can be explained. It has a fixed size,
/// and holds a SpatialSample of the keys.
///
/// The sample starts as all keys, and is halved whenever a bucket overflows. That ends once the
/// table stands for kKeysPerItem times as many keys as the store has had items. From then on, a new
/// entry replaces a random one.
///
/// Thread-safe, and takes no lock. It serves only statistics, so its accesses are relaxed, and an
/// entry may be lost in a race.
class RemovalHistory {
 public:
  static constexpr std::size_t kEntries = 65'536;
  static constexpr std::size_t kKeysPerItem = 16;

  SpatialSample sample() const { return SpatialSample(halvings_.load(std::memory_order_relaxed)); }

  void note(std::uint64_t hash, Removal removal) {
    if (sample().contains(hash)) insert(hash, removal);
  }

  /// Returns the key's last removal, if that is remembered.
  std::optional<Removal> find(std::uint64_t hash) const;

  /// For one thread at a time.
  void note_item_count(std::size_t items);

 private:
  static constexpr std::size_t kEntriesPerBucket = 16;
  using Bucket = std::array<std::atomic<std::uint32_t>, kEntriesPerBucket>;

  Bucket& bucket_of(std::uint64_t hash) const;
  void insert(std::uint64_t hash, Removal removal);

  /// Its pages take no memory until something is removed.
  AnonymousMemory buckets_{kEntries * sizeof(std::uint32_t)};
  std::atomic<unsigned> halvings_{0};
  std::atomic<unsigned> most_halvings_{0};
};

}  // namespace stillcached
