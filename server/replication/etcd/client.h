#pragma once

#include <chrono>
#include <cstddef>
#include <functional>
#include <memory>

#include "server/config/etcd_options.h"
#include "server/replication/coordination/etcd_messages.h"

namespace boost::asio {
class io_context;  // NOLINT(readability-identifier-naming)
}

namespace stillcached::replication::etcd {

/// Sends requests to an etcd cluster, through its JSON gateway. Not thread-safe: it is used by the
/// thread that runs `io`, and never blocks that thread. `io` must outlive it.
///
/// A request goes to the endpoint that answered last. If that one fails, or is silent for its share
/// of the timeout, the next is asked. A transaction that changes keys moves on only while no member
/// can have executed it.
class Client {
 public:
  using Callback = std::function<void(const Reply&)>;

  /// A request beyond this many unanswered ones fails at once.
  static constexpr std::size_t kMaxRequests = 32;

  /// Throws UsageError if a file of `options` cannot be used.
  Client(boost::asio::io_context& io, const EtcdOptions& options);
  Client(const Client&) = delete;
  Client& operator=(const Client&) = delete;
  /// No callback runs after this. A callback may destroy the client.
  ~Client();

  /// Calls `done` exactly once, from `io`, within `timeout`. Requests may overlap.
  void send(const Request& request, std::chrono::milliseconds timeout, Callback done);

 private:
  class Cluster;

  std::shared_ptr<Cluster> cluster_;
};

}  // namespace stillcached::replication::etcd
