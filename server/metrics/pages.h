#pragma once

#include <string_view>

#include "server/metrics/http_server.h"
#include "server/monitoring/health.h"
#include "server/monitoring/monitor.h"

namespace stillcached {

/// What --metrics serves at `path`: /metrics in Prometheus's text format, or a health check.
Page monitoring_page(std::string_view path, const Health& health, const Monitor& monitor);

}  // namespace stillcached
