#pragma once

#include <cstdint>
#include <vector>

#include "client/bench/random.h"

namespace stillcached::client {

/// Chooses keys for --distribution zipf. It draws ranks from 0, each with a probability
/// proportional to (rank + 1)^-exponent.
///
/// A draw computes no logarithm, and reads a table that is small enough to stay in the CPU cache.
/// Neighbouring ranks form a band, Walker's alias method picks a band, and the ranks within it are
/// equally likely. The first 512 ranks have a band each, and the probabilities of the others are
/// off by at most `exponent` times 0.2%.
class Zipf {
 public:
  /// Requires at least one rank. The table has fewer than 5,000 bands.
  Zipf(std::uint32_t rank_count, double exponent);

  std::uint32_t draw(Random& random) const {
    const Band& first = bands_[random.below(static_cast<std::uint32_t>(bands_.size()))];
    const Band& band = random.chance(first.keep_probability) ? first : bands_[first.alias];
    return band.first_rank + random.below(band.rank_count);
  }

 private:
  struct Band {
    std::uint32_t first_rank;
    std::uint32_t rank_count;
    std::uint32_t alias;  ///< the band that gets the draws which this one does not keep
    float keep_probability;
  };

  std::vector<Band> bands_;
};

}  // namespace stillcached::client
