#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>

namespace stillcached {

/// A share of all keys, chosen by their hashes, as in SHARDS (Waldspurger et al., FAST 2015). A key
/// is either always in it or never, so its whole history can be followed. A smaller sample is a
/// subset of a larger one.
class SpatialSample {
 public:
  static constexpr unsigned kMostHalvings = 28;

  /// The sample of one key in 2^`halvings`.
  explicit constexpr SpatialSample(unsigned halvings = 0) : last_hash_(UINT64_MAX >> halvings) {}

  /// The halvings of the smallest sample that contains `hash`.
  static unsigned most_halvings_of(std::uint64_t hash) {
    return std::min(static_cast<unsigned>(std::countl_zero(hash)), kMostHalvings);
  }

  bool contains(std::uint64_t hash) const { return hash <= last_hash_; }
  unsigned halvings() const { return std::countl_zero(last_hash_); }
  /// How many keys each sampled key stands for.
  std::uint64_t weight() const { return std::uint64_t{1} << halvings(); }

 private:
  std::uint64_t last_hash_;
};

}  // namespace stillcached
