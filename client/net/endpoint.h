#pragma once

#include <chrono>
#include <memory>
#include <optional>
#include <string>

#include "client/net/server_address.h"
#include "client/net/tls.h"

namespace stillcached::client {

struct Login {
  std::string user;
  std::string password;
};

/// Everything that is needed to connect to a server and log in. It is built from the command line.
struct Endpoint {
  ServerAddress address;
  /// Limits each attempt to connect, and each wait for the server.
  std::chrono::duration<double> timeout = std::chrono::seconds(10);
  std::shared_ptr<const TlsContext> tls = nullptr;
  std::optional<Login> login = std::nullopt;
};

}  // namespace stillcached::client
