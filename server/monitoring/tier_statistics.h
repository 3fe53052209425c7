/// The lines of `stats` that tell of the tier. Each function also takes a store that has none.
#pragma once

#include "core/store.h"
#include "server/monitoring/report.h"

namespace stillcached {

/// memcached's fields for extstore, in `stats` itself.
void report_extstore(Store& store, Report& report);
/// Those in `stats settings`.
void report_extstore_settings(Store& store, Report& report);
/// `stats extstore`: four lines for each page.
void report_pages(Store& store, Report& report);
/// `stats tier`.
void report_tier(Store& store, Report& report);

}  // namespace stillcached
