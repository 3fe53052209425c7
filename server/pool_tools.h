#pragma once

#include "server/config/tool_options.h"

namespace stillcached {

/// Runs `info` or `check`, and returns the exit status. Throws one line if the pool cannot be read.
int run_pool_tool(const ToolOptions& options);

}  // namespace stillcached
