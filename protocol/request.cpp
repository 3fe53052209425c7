#include "protocol/request.h"

namespace stillcached::protocol {

const Request kBlankRequest = {};

}  // namespace stillcached::protocol
