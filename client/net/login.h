#pragma once

#include <optional>

#include "client/net/channel.h"
#include "client/net/endpoint.h"

namespace stillcached::client {

/// Checks that the server of a new connection speaks the text protocol, and logs in if it requires
/// that. Throws ConnectionClosed if the server speaks only the binary protocol or only TLS.
void log_in_with_text_protocol(Channel& channel, const std::optional<Login>& login);

/// Returns the credentials for a server that requires them. Throws if the user gave none.
const Login& require_login(Channel& channel, const std::optional<Login>& login);

/// Throws the error for credentials that the server has rejected.
[[noreturn]] void fail_login(Channel& channel, const Login& login);

}  // namespace stillcached::client
