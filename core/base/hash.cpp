#include "core/base/hash.h"

// Declared weak because only some builds of xxHash have this function, and declared by hand because
// its header cannot be used with XXH_INLINE_ALL.
// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" [[gnu::weak]] std::uint64_t XXH3_64bits_withSeed_dispatch(const void*, std::size_t,
                                                                     std::uint64_t);

namespace stillcached {

std::uint64_t hash_long(const void* data, std::size_t bytes, std::uint64_t seed) {
  return XXH3_64bits_withSeed_dispatch != nullptr ? XXH3_64bits_withSeed_dispatch(data, bytes, seed)
                                                  : XXH3_64bits_withSeed(data, bytes, seed);
}

}  // namespace stillcached
