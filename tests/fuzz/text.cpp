#include "tests/fuzz/check_stream.h"

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer chose the name.
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace stillcached::protocol;
  check_stream(Framing::text, data, size);
  return 0;
}
