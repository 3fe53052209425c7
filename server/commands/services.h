#pragma once

#include <functional>

#include "core/store.h"
#include "server/config/credentials.h"
#include "server/config/options.h"
#include "server/monitoring/monitor.h"
#include "server/monitoring/statistics.h"

namespace stillcached {

/// What all workers share. Each part is thread-safe, and outlives them.
struct Services {
  const Options& options;
  Store& store;
  Monitor& monitor;
  Statistics& statistics;
  const Credentials& credentials;
  /// Begins a clean stop, and returns.
  std::function<void()> stop = {};
  /// Empty without TLS. Throws if the new ones cannot be used, and then the old ones stay.
  std::function<void()> refresh_certificates = {};
};

}  // namespace stillcached
