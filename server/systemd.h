/// What the server and its service manager tell each other. Without one, none of this does
/// anything.
#pragma once

#include <chrono>
#include <optional>
#include <string_view>
#include <vector>

#include "server/config/options.h"
#include "server/net/sockets.h"

namespace stillcached::systemd {

/// The sockets of socket activation, which outlive this process. One that is named `notls`, `btls`
/// or `mtls` is like an address of -l with that prefix.
///
/// Must come before any fork. Throws UsageError for a socket that cannot be served, or that would
/// get round the logins or TLS.
std::vector<ServerSocket> take_sockets(const Options& options);

/// `status` shows in `systemctl status`.
void say_status(std::string_view status);
void say_ready();
void say_stopping();

/// How long the manager waits for `say_alive` before it kills the server, if it does.
std::optional<std::chrono::microseconds> watchdog_timeout();
void say_alive();

}  // namespace stillcached::systemd
