#pragma once

#include <string>
#include <vector>

#include "core/pool/medium.h"

namespace stillcached {

/// Where a pool's place falls short of what its medium usually promises. Each is a line about "it",
/// for the log at start-up and for `info`.
std::vector<std::string> limits_of(const PoolPlace& place);

}  // namespace stillcached
