#pragma once

#include <string>
#include <vector>

#include "core/pool/medium.h"

namespace stillcached {

/// Returns a warning for each way in which a pool's place gives weaker guarantees than its medium
/// usually does, for the log at start-up and for `info`. Each is one line, which calls the pool
/// "it".
std::vector<std::string> limits_of(const BackingFile& backing_file);

}  // namespace stillcached
