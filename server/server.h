#pragma once

#include "server/config/options.h"

namespace stillcached {

/// Serves until SIGTERM, SIGINT or SIGUSR1, then closes the pool. Throws if it cannot start.
void run_server(const Options& options);

}  // namespace stillcached
