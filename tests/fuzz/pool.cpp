#include "tests/fuzz/damaged_pool.h"

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer chose the name.
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  stillcached::testing::DamagedPool::run({data, size});
  return 0;
}
