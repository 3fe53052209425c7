#pragma once

#include "protocol/byte_buffer.h"
#include "protocol/request.h"
#include "protocol/response.h"

namespace stillcached::protocol {

/// Writes one connection's replies in memcached's text protocol.
class TextEncoder {
 public:
  void encode(const Request& request, const Response& response, ByteBuffer& output);

 private:
  /// A client takes an error for the end of a get's reply, so one key's error waits until then.
  bool has_get_failed_ = false;
};

}  // namespace stillcached::protocol
