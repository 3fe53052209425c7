#pragma once

#include "server/insight/insight.h"
#include "server/metrics/exposition.h"

namespace stillcached {

/// Adds what the Insight knows, as far as its labels are bounded. So no key or prefix appears.
void add_insight(const insight::Insight& insight, UnixTime now, Exposition& page);

}  // namespace stillcached
