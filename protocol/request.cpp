#include "protocol/request.h"

#include "protocol/response.h"

namespace stillcached::protocol {

const Request kBlankRequest = {};
const Response kBlankResponse = {};

}  // namespace stillcached::protocol
