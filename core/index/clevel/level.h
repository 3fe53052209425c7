#pragma once

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "core/index/clevel/bucket.h"
#include "core/index/engine.h"
#include "core/index/index_space.h"

namespace stillcached::clevel {

/// Level n has 2^n buckets. The index only grows, so a number is never used for a second level.
using LevelNumber = std::uint32_t;

/// Level numbers stay below this, even in the largest pool that references can address.
inline constexpr LevelNumber kLevelNumberLimit = 40;

constexpr std::uint64_t bucket_count(LevelNumber level) { return std::uint64_t{1} << level; }

/// Numbers the buckets of all levels, bottom to top: bucket b of level n is at 2^n + b.
using BucketPosition = std::uint64_t;

constexpr BucketPosition start_of(LevelNumber level) { return bucket_count(level); }
constexpr BucketPosition end_of(LevelNumber level) { return start_of(level + 1); }
constexpr LevelNumber level_of(BucketPosition position) {
  return static_cast<LevelNumber>(std::bit_width(position) - 1);
}

/// A slot, and what it held when it was found.
struct Sighting {
  Slot* slot = nullptr;
  Entry entry;

  explicit operator bool() const { return slot != nullptr; }
};

/// A view of one level, valid for the epoch in which it was obtained. Thread-safe.
class Level {
 public:
  Level(LevelNumber number, const ExtentArray& array) : number_(number), array_(&array) {}

  LevelNumber number() const { return number_; }

  Bucket& bucket(std::uint64_t index) const {
    return *reinterpret_cast<Bucket*>(array_->at(index * sizeof(Bucket)));
  }

  /// Which half of the level a bucket is in. A key has one candidate bucket in each half.
  std::uint64_t half_of(std::uint64_t index) const { return index >> (number_ - 1); }

  /// Neighbouring levels use different hash functions, which makes an insert's four choices
  /// independent. Levels two apart use the same ones, so that a rehash writes sequentially: bucket
  /// b spreads over buckets 4b to 4b + 3.
  Bucket& candidate(Hash hash, std::uint64_t half) const {
    const Hash mixed = hash * kMultipliers[number_ % 2][half];
    return bucket((half << 63 | mixed >> 1) >> (64 - number_));
  }

  std::array<Bucket*, 2> candidates(Hash hash) const {
    return {&candidate(hash, 0), &candidate(hash, 1)};
  }

  /// Finds the first candidate slot of `hash` that holds `wanted`, ignoring the turn bits.
  Sighting locate(Hash hash, Entry wanted) const {
    for (Bucket* candidate : candidates(hash)) {
      for (const int position : candidate->labelled_like(wanted)) {
        Slot& slot = candidate->slots[position];
        if (const Entry entry = slot; entry.equals_but_for_turn(wanted)) return {&slot, entry};
      }
    }
    return {};
  }

 private:
  /// Arbitrary odd numbers, and part of the pool's format.
  static constexpr std::array<std::array<Hash, 2>, 2> kMultipliers = {
      {{0x9e3779b97f4a7c15, 0xc2b2ae3d27d4eb4f}, {0xd6e8feb86659fd93, 0xa0761d6478bd642f}}};

  LevelNumber number_;
  const ExtentArray* array_;
};

}  // namespace stillcached::clevel
