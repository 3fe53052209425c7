#pragma once

// Inlined, because most inputs are so short that a call would cost as much as the hash.
#define XXH_INLINE_ALL
#include <xxhash.h>

#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

namespace stillcached {

/// `hash_bytes` for long inputs. It calls the xxHash library, which uses the widest vector
/// instructions that the processor has.
std::uint64_t hash_long(const void* data, std::size_t bytes, std::uint64_t seed);

/// XXH3. The choice of hash is part of the pool's format, since it places keys in the index and
/// gives records their checksums.
inline std::uint64_t hash_bytes(const void* data, std::size_t bytes, std::uint64_t seed = 0) {
  return bytes <= XXH3_MIDSIZE_MAX ? XXH3_64bits_withSeed(data, bytes, seed)
                                   : hash_long(data, bytes, seed);
}

/// What `hash_bytes` would return for the parts, if they lay one after another.
std::uint64_t hash_parts(std::span<const std::string_view> parts, std::uint64_t seed);

}  // namespace stillcached
