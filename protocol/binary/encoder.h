#pragma once

#include "protocol/byte_buffer.h"
#include "protocol/request.h"
#include "protocol/response.h"

namespace stillcached::protocol {

/// Appends the binary reply to `output`. Writes nothing if the request has no complete header.
void encode_binary(const Request& request, const Response& response, ByteBuffer& output);

}  // namespace stillcached::protocol
