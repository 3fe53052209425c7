#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

#include "protocol/request.h"

namespace stillcached::protocol {

/// Parses the binary protocol; Parser (codec.h) describes the interface. A packet with impossible
/// lengths becomes a `quit` request with a fault, which closes the connection.
class BinaryParser {
 public:
  Parsed parse(std::string_view input, std::size_t max_value_bytes, Request& request);

 private:
  Parsed parse_packet(std::string_view input, std::size_t max_value_bytes, Request& request);

  std::uint32_t bytes_to_discard_ = 0;
};

}  // namespace stillcached::protocol
