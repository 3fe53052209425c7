#pragma once

#include <optional>

#include "client/net/channel.h"
#include "client/net/endpoint.h"

namespace stillcached::client {

/// Makes sure that a new connection speaks the text protocol, and logs in if the server asks for
/// that. A server that speaks only the binary protocol, or only TLS, closes the connection.
void log_in_with_text_protocol(Channel& channel, const std::optional<Login>& login);

/// For a server that asks for a login. Throws if there is none.
const Login& require_login(Channel& channel, const std::optional<Login>& login);

[[noreturn]] void fail_login(Channel& channel, const Login& login);

}  // namespace stillcached::client
