#pragma once

#include "server/config/tool_options.h"

namespace stillcached {

/// Runs `stillcached info` or `stillcached check`, and returns the exit status. Throws, with a
/// one-line message, if the pool cannot be read.
int run_pool_tool(const ToolOptions& options);

}  // namespace stillcached
