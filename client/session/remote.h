#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "client/session/session.h"

namespace stillcached::client {

/// A server, and the session with it that is opened when it is needed.
class Remote {
 public:
  /// `find_endpoint` may ask for a password, so it too is called only when that is needed.
  explicit Remote(std::function<Endpoint()> find_endpoint)
      : find_endpoint_(std::move(find_endpoint)) {}

  /// A new one if the server has hung up since the last, as at a restart or an idle timeout.
  /// Requires that no request is under way.
  Session& session();

  /// After a failure, which may have left the session out of step.
  void disconnect() { session_.reset(); }

  const Endpoint& endpoint();

 private:
  std::function<Endpoint()> find_endpoint_;
  std::optional<Endpoint> endpoint_;
  std::unique_ptr<Session> session_;
};

}  // namespace stillcached::client
