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

/// All that it takes to reach a server.
struct Endpoint {
  ServerAddress address;
  /// For connecting, and for each wait on the server.
  std::chrono::duration<double> timeout = std::chrono::seconds(10);
  std::shared_ptr<const TlsContext> tls = nullptr;
  std::optional<Login> login = std::nullopt;
};

}  // namespace stillcached::client
