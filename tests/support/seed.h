#pragma once

#include <cstdint>
#include <cstdio>
#include <cstdlib>

namespace stillcached::testing {

/// The seed of a random test: 1, or STILLCACHED_SEED. It is printed, so a failure can be replayed.
inline std::uint64_t test_seed() {
  const char* chosen = std::getenv("STILLCACHED_SEED");
  const unsigned long long seed = chosen != nullptr ? std::strtoull(chosen, nullptr, 10) : 1;
  std::printf("STILLCACHED_SEED=%llu\n", seed);
  return seed;
}

}  // namespace stillcached::testing
