#include "core/base/hash.h"

#include <numeric>
#include <vector>

#include <gtest/gtest.h>

namespace stillcached {
namespace {

// A pool may move to a machine with other vectors.
TEST(Hash, IsTheSameThroughTheLibrary) {
  std::vector<unsigned char> bytes(40'000);
  std::iota(bytes.begin(), bytes.end(), 0);
  for (std::size_t size = 200; size < bytes.size(); size += size / 100) {
    for (const std::uint64_t seed : {0, 77}) {
      ASSERT_EQ(hash_bytes(&bytes[1], size, seed), XXH3_64bits_withSeed(&bytes[1], size, seed));
    }
  }
}

}  // namespace
}  // namespace stillcached
