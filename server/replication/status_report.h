#pragma once

#include "server/config/replication_options.h"
#include "server/monitoring/report.h"
#include "server/replication/coordination/coordinator.h"

namespace stillcached::replication {

/// Adds the lines of `stats replication` that the coordinator knows.
void report_status(const Status& status, Service::Kind service, const ReplicationOptions& options,
                   Report& report);

}  // namespace stillcached::replication
