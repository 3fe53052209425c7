#include "client/net/errors.h"

#include <cerrno>
#include <system_error>

#include <fmt/core.h>

namespace stillcached::client {

void throw_server_error(std::string_view server, std::string_view problem) {
  throw std::runtime_error(fmt::format("{} {}", server, problem));
}

void throw_connection_closed(std::string_view server) {
  throw ConnectionClosed(fmt::format("{} closed the connection", server));
}

void throw_timeout(std::string_view server, std::chrono::duration<double> timeout,
                   std::string_view advice) {
  throw_server_error(server,
                     fmt::format("did not answer within {} s; {}", timeout.count(), advice));
}

void throw_unless_retryable(std::string_view server, int error) {
  if (error == EAGAIN || error == EINTR) return;
  if (error == ECONNRESET || error == EPIPE) throw_connection_closed(server);
  throw_server_error(server,
                     "cannot be reached any more: " + std::generic_category().message(error));
}

}  // namespace stillcached::client
