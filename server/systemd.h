/// Socket activation, status notifications and the watchdog of systemd. Without a service manager,
/// these functions do nothing.
#pragma once

#include <chrono>
#include <optional>
#include <string_view>
#include <vector>

#include "server/config/options.h"
#include "server/net/sockets.h"

namespace stillcached::systemd {

/// Takes the sockets passed by socket activation, which outlive this process. A socket named
/// `notls`, `btls` or `mtls` behaves like an address of -l with that prefix.
///
/// Must be called before any fork. Throws UsageError for a socket that cannot be served, or that
/// would bypass the logins or TLS.
std::vector<ServerSocket> take_sockets(const Options& options);

/// `status` shows in `systemctl status`.
void say_status(std::string_view status);
void say_ready();
void say_stopping();

/// How long systemd waits for `say_alive` before it kills the server. Nothing if the watchdog is
/// off.
std::optional<std::chrono::microseconds> watchdog_timeout();
void say_alive();

}  // namespace stillcached::systemd
