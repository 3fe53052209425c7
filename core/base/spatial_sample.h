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

  /// Returns a sample of `factor` times as many keys, as far as there is one.
  SpatialSample scaled(double factor) const {
    const double last_hash = static_cast<double>(last_hash_) * factor;
    SpatialSample sample;
    if (last_hash < 0x1p64) {
      sample.last_hash_ =
          std::max(static_cast<std::uint64_t>(last_hash), UINT64_MAX >> kMostHalvings);
    }
    return sample;
  }

  bool contains(std::uint64_t hash) const { return hash <= last_hash_; }
  /// How many keys each sampled key stands for.
  double weight() const { return 0x1p64 / static_cast<double>(last_hash_); }

  bool operator==(const SpatialSample&) const = default;

 private:
  std::uint64_t last_hash_;
};

}  // namespace stillcached
