#pragma once

#include <cstdint>

namespace stillcached::client {

/// The load generator's source of random numbers. It is Wang Yi's wyrand, which takes one
/// multiplication for each number and gives the same sequence on every platform.
class Random {
 public:
  explicit Random(std::uint64_t seed) : state_(seed) {}

  std::uint64_t next() {
    state_ += 0xa0761d6478bd642fULL;
    const __uint128_t product = __uint128_t{state_} * (state_ ^ 0xe7037ed1a0b428dbULL);
    return static_cast<std::uint64_t>(product >> 64) ^ static_cast<std::uint64_t>(product);
  }

  std::uint32_t below(std::uint32_t limit) {
    return static_cast<std::uint32_t>(__uint128_t{next()} * limit >> 64);
  }

  /// Never true for 0, and always for 1.
  bool chance(double probability) {
    return static_cast<double>(next() >> 11) * 0x1p-53 < probability;
  }

 private:
  std::uint64_t state_;
};

}  // namespace stillcached::client
