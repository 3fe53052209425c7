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
  /// Set when one key of a multi-key get has failed. A client treats an error line as the end of
  /// the reply, so the error is sent after the last key, in place of END.
  Outcome get_failure_ = Outcome::ok;
};

/// Returns the reply line for a request that has a fault or has failed.
std::string_view error_line(const Request& request, Outcome outcome);

}  // namespace stillcached::protocol
