#pragma once

#include <vector>

#include "client/commands/arguments.h"
#include "client/net/endpoint.h"

namespace stillcached::client {

std::vector<Option> connection_options();

/// Builds the endpoint from those options and the environment. It may ask for a password on the
/// terminal.
Endpoint endpoint_from(const Arguments& arguments);

}  // namespace stillcached::client
