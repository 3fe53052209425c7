#include "server/replication/etcd/member.h"

namespace stillcached::replication::etcd {

Member::Member(boost::asio::io_context& io, const EtcdEndpoint& endpoint,
               boost::asio::ssl::context* tls)
    : io_(io), endpoint_(endpoint), tls_(tls), resolver_(io, endpoint) {}

std::shared_ptr<HttpConnection> Member::connect(HttpConnection::Callback done) {
  auto connection = std::make_shared<HttpConnection>(io_, endpoint_, tls_);
  connection->open(resolver_, std::move(done));
  return connection;
}

std::shared_ptr<HttpConnection> Member::take_idle_connection() {
  while (!idle_.empty()) {
    Idle last = std::move(idle_.back());
    idle_.pop_back();
    if (std::chrono::steady_clock::now() - last.since < kMaxIdleTime &&
        last.connection->is_reusable()) {
      return std::move(last.connection);
    }
  }
  return nullptr;
}

void Member::give_back(std::shared_ptr<HttpConnection> connection) {
  if (!connection->is_reusable()) return;
  if (idle_.size() == kMaxIdleConnections) idle_.pop_front();
  idle_.push_back({std::move(connection), std::chrono::steady_clock::now()});
}

}  // namespace stillcached::replication::etcd
