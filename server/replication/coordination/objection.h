#pragma once

#include <string>

#include "server/replication/coordination/messages.h"

namespace stillcached::replication {

/// Why `replica` must not copy the items of `primary`, with the way out, or nothing if it may. Both
/// ends ask this, the primary first, so a refusal changes neither of them.
std::string objection_to_following(const Introduction& replica, const Introduction& primary);

}  // namespace stillcached::replication
