#pragma once

#include <cstdint>
#include <cstdio>
#include <cstdlib>

namespace stillcached::testing {

inline std::uint64_t number_from_environment(const char* name, std::uint64_t otherwise) {
  const char* chosen = std::getenv(name);
  return chosen != nullptr ? std::strtoull(chosen, nullptr, 10) : otherwise;
}

/// The seed of a random test: 1, or STILLCACHED_SEED. It is printed, so a failure can be replayed.
inline std::uint64_t test_seed() {
  const unsigned long long seed = number_from_environment("STILLCACHED_SEED", 1);
  std::printf("STILLCACHED_SEED=%llu\n", seed);
  return seed;
}

}  // namespace stillcached::testing
