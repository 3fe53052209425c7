#pragma once

// Inlined, because most inputs are so short that a call would cost as much as the hash.
#define XXH_INLINE_ALL
#include <xxhash.h>

#include <cstddef>
#include <cstdint>

namespace stillcached {

/// XXH3. Part of the pool's format: it places keys and checks records.
inline std::uint64_t hash_bytes(const void* data, std::size_t bytes, std::uint64_t seed = 0) {
  return XXH3_64bits_withSeed(data, bytes, seed);
}

}  // namespace stillcached
