#pragma once

#include "protocol/byte_buffer.h"
#include "protocol/request.h"
#include "protocol/response.h"

namespace stillcached::protocol {

void encode_meta(const Request& request, const Response& response, ByteBuffer& output);

}  // namespace stillcached::protocol
