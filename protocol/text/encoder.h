#pragma once

#include <string_view>

#include "protocol/byte_buffer.h"
#include "protocol/request.h"
#include "protocol/response.h"

namespace stillcached::protocol {

/// Writes one connection's replies to the text commands other than the meta ones.
class TextEncoder {
 public:
  void encode(const Request& request, const Response& response, ByteBuffer& output);

 private:
  /// A client takes an error for the end of a get's reply, so one key's error waits until then.
  bool has_get_failed_ = false;
};

/// For a request that has a fault or has failed.
std::string_view error_line(const Request& request, Outcome outcome);

}  // namespace stillcached::protocol
