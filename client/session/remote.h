#pragma once

#include <memory>

#include "client/session/session.h"

namespace stillcached::client {

/// A server, and the session with it that is opened when it is needed.
class Remote {
 public:
  explicit Remote(Endpoint endpoint) : endpoint_(std::move(endpoint)) {}

  /// A new one if the server has hung up since the last, as at a restart or an idle timeout.
  /// Requires that no request is under way.
  Session& session();

  /// After a failure, which may have left the session out of step.
  void disconnect() { session_.reset(); }

  const Endpoint& endpoint() const { return endpoint_; }

 private:
  Endpoint endpoint_;
  std::unique_ptr<Session> session_;
};

}  // namespace stillcached::client
