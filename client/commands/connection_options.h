#pragma once

#include <vector>

#include "client/commands/arguments.h"
#include "client/net/endpoint.h"

namespace stillcached::client {

std::vector<Option> connection_options();

/// From those options and the environment. May ask the terminal for a password.
Endpoint endpoint_from(const Arguments& arguments);

}  // namespace stillcached::client
