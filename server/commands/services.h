#pragma once

#include <functional>

#include "core/store.h"
#include "server/commands/replication_port.h"
#include "server/config/credentials.h"
#include "server/config/options.h"
#include "server/monitoring/monitor.h"
#include "server/monitoring/statistics.h"

namespace stillcached {

/// The objects that all workers share. Each is thread-safe, and outlives the workers.
struct Services {
  const Options& options;
  Store& store;
  Monitor& monitor;
  Statistics& statistics;
  const Credentials& credentials;
  /// Without it, every request runs, and `replicate` and `promote` are unknown commands.
  ReplicationPort* replication = nullptr;
  /// Begins a clean stop of the server, and returns without waiting for it.
  std::function<void()> stop = {};
  /// Reloads the TLS certificates; it is empty without TLS. Throws if the new certificates cannot
  /// be used, in which case the old ones stay in use.
  std::function<void()> refresh_certificates = {};
};

}  // namespace stillcached
