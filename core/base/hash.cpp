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

std::uint64_t hash_parts(std::span<const std::string_view> parts, std::uint64_t seed) {
  if (parts.size() == 1) return hash_bytes(parts.front().data(), parts.front().size(), seed);
  XXH3_state_t state{};
  XXH3_64bits_reset_withSeed(&state, seed);
  for (const std::string_view part : parts) XXH3_64bits_update(&state, part.data(), part.size());
  return XXH3_64bits_digest(&state);
}

}  // namespace stillcached
