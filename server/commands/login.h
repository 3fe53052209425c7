#pragma once

#include <cstddef>

#include "protocol/request.h"
#include "protocol/response.h"
#include "server/commands/conversation.h"
#include "server/commands/services.h"

namespace stillcached {

/// The most input that a client may have buffered before it has logged in. memcached accepts logins
/// of up to 16 KiB.
inline constexpr std::size_t kMaxLoginBytes = std::size_t{32} << 10;

/// Answers a SASL request, or any request from a client that has yet to log in. In the text
/// protocol, a login is a `set` of any key to "USER PASSWORD".
protocol::Outcome answer_login(const protocol::Request& request, Conversation& conversation,
                               const Services& services, WorkerCounters& counters);

/// Counts and logs a request for which the conversation's login lacks the right.
protocol::Outcome deny(const protocol::Request& request, const Conversation& conversation,
                       WorkerCounters& counters);

}  // namespace stillcached
