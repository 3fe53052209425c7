#pragma once

// Inlined, because most inputs are so short that a call would cost as much as the hash.
#define XXH_INLINE_ALL
#include <xxhash.h>

#include <cstddef>
#include <cstdint>

namespace stillcached {

/// The same through the library, which uses the widest vectors that the processor has.
std::uint64_t hash_long(const void* data, std::size_t bytes, std::uint64_t seed);

/// XXH3. Part of the pool's format: it places keys and checks records.
inline std::uint64_t hash_bytes(const void* data, std::size_t bytes, std::uint64_t seed = 0) {
  return bytes <= XXH3_MIDSIZE_MAX ? XXH3_64bits_withSeed(data, bytes, seed)
                                   : hash_long(data, bytes, seed);
}

}  // namespace stillcached
