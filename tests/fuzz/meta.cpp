// One meta command's line, without the framing, so that all the time goes into its flags.

#include "protocol/text/meta_parser.h"
#include "tests/fuzz/check_stream.h"

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer chose the name.
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace stillcached::protocol;
  const std::string_view line(reinterpret_cast<const char*>(data), size);
  const std::string_view name = line.substr(0, line.find(' '));
  if (!is_meta_command(name)) return 0;
  Request request;
  KeyBuffer key_buffer;
  parse_meta(name, Words(line.substr(name.size())), request, key_buffer);
  check_request(request);
  return 0;
}
