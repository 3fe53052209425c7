#pragma once

#include "protocol/byte_buffer.h"
#include "protocol/request.h"
#include "protocol/response.h"

namespace stillcached::protocol {

/// Writes nothing for a request without a header.
void encode_binary(const Request& request, const Response& response, ByteBuffer& output);

}  // namespace stillcached::protocol
