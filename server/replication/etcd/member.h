#pragma once

#include <chrono>
#include <cstddef>
#include <deque>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "server/config/etcd_options.h"
#include "server/replication/etcd/http_connection.h"
#include "server/replication/etcd/resolver.h"

namespace stillcached::replication::etcd {

/// What the client keeps for one endpoint between requests: idle connections, and its login token.
class Member {
 public:
  static constexpr std::size_t kMaxIdleConnections = 4;
  /// A firewall may forget an idle connection without telling either end.
  static constexpr std::chrono::seconds kMaxIdleTime{30};

  /// `tls` is needed only if the endpoint uses TLS.
  Member(boost::asio::io_context& io, const EtcdEndpoint& endpoint, boost::asio::ssl::context* tls);

  std::string url() const { return endpoint_.url(); }

  /// Starts to open a connection. `done` is called later.
  std::shared_ptr<HttpConnection> connect(HttpConnection::Callback done);

  /// Returns the connection that was used last, or null if none is fit for use.
  std::shared_ptr<HttpConnection> take_idle_connection();
  void give_back(std::shared_ptr<HttpConnection> connection);
  void close_idle_connections() { idle_.clear(); }

  /// Nothing until a login, and empty if the cluster requires none. Each member has its own, since
  /// a token expires on the members where it is not used.
  const std::optional<std::string>& token() const { return token_; }
  void set_token(std::optional<std::string> token) { token_ = std::move(token); }

 private:
  struct Idle {
    std::shared_ptr<HttpConnection> connection;
    std::chrono::steady_clock::time_point since;
  };

  boost::asio::io_context& io_;
  const EtcdEndpoint endpoint_;
  boost::asio::ssl::context* const tls_;
  Resolver resolver_;
  std::deque<Idle> idle_;  ///< the oldest first
  std::optional<std::string> token_;
};

}  // namespace stillcached::replication::etcd
