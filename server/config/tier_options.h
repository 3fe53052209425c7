#pragma once

#include <string_view>

#include "server/config/options.h"

namespace stillcached {

/// Applies one of memcached's words for extstore. Returns false if `name` is none. Throws
/// UsageError.
bool apply_tier_option(std::string_view name, std::string_view value, Options& options);

}  // namespace stillcached
