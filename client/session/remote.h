#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "client/session/session.h"

namespace stillcached::client {

/// Gives commands a session with the server. It connects on first use, so that a usage error is
/// reported without a server, and it reconnects for the prompt and for `top`.
class Remote {
 public:
  /// `find_endpoint` may ask for a password, so it is not called until the endpoint is needed.
  explicit Remote(std::function<Endpoint()> find_endpoint)
      : find_endpoint_(std::move(find_endpoint)) {}

  /// Returns the open session, or a new one if the server has closed the connection, as at a
  /// restart or an idle timeout. Requires that no request is in flight.
  Session& session();

  /// Discards the session. Call it after a failure, which may have left replies unread.
  void disconnect() { session_.reset(); }

  const Endpoint& endpoint();

 private:
  std::function<Endpoint()> find_endpoint_;
  std::optional<Endpoint> endpoint_;
  std::unique_ptr<Session> session_;
};

}  // namespace stillcached::client
