#pragma once

#include <cstddef>

#include "protocol/request.h"
#include "protocol/response.h"
#include "server/commands/conversation.h"
#include "server/commands/services.h"

namespace stillcached {

/// What a client may have buffered before it is admitted. memcached takes logins of up to 16 KiB.
inline constexpr std::size_t kMaxLoginBytes = std::size_t{32} << 10;

/// Answers a SASL request, or any request of a conversation that is not admitted. In text a login
/// is a `set` of any key to "USER PASSWORD".
protocol::Outcome answer_login(const protocol::Request& request, Conversation& conversation,
                               const Services& services, WorkerCounters& counters);

}  // namespace stillcached
