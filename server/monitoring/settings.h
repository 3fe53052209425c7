#pragma once

#include "server/monitoring/monitor.h"
#include "server/monitoring/report.h"

namespace stillcached {

/// Adds the lines of `stats settings` to `report`, under memcached's names.
void report_settings(const Options& options, const Monitor& monitor, std::size_t limit_bytes,
                     Report& report);

}  // namespace stillcached
