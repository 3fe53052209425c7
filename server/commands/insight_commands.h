#pragma once

#include <optional>
#include <vector>

#include "server/commands/conversation.h"
#include "server/commands/services.h"

namespace stillcached {

/// Answers the groups of `stats` that server/insight provides, with only the keys that the client
/// may read. Returns nothing if the request has to be run again, in a later batch.
std::optional<std::vector<protocol::Statistic>> report_insight(Batch& batch,
                                                               const protocol::Request& request,
                                                               Conversation& conversation,
                                                               const Services& services);

}  // namespace stillcached
