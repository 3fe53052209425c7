#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include <boost/asio/io_context.hpp>
#include <boost/asio/ip/tcp.hpp>

#include "server/config/etcd_options.h"

namespace stillcached::replication::etcd {

struct Addresses {
  std::vector<boost::asio::ip::tcp::endpoint> found = {};
  std::string error = {};  ///< why none was found
};

/// Asks the system's resolver, which may block for a long time.
Addresses look_up_addresses(const EtcdEndpoint& endpoint);

/// Finds the addresses of one endpoint. Not thread-safe: it is used by the thread that runs `io`.
///
/// Asio's resolver has one thread for all names, and the destructor of `io` waits for it. Here each
/// lookup has a detached thread, so one that hangs holds up nothing else. At most one is running.
class Resolver {
 public:
  using Callback = std::function<void(const Addresses&)>;
  using Lookup = std::function<Addresses(const EtcdEndpoint&)>;

  Resolver(boost::asio::io_context& io, EtcdEndpoint endpoint, Lookup lookup = look_up_addresses);
  Resolver(const Resolver&) = delete;
  Resolver& operator=(const Resolver&) = delete;
  /// No callback runs after this.
  ~Resolver();

  /// Calls `done` from `io`, unless its owner has dropped it by then.
  void resolve(std::weak_ptr<Callback> done);

 private:
  struct Mailbox;

  void start_lookup();

  const EtcdEndpoint endpoint_;
  const Lookup lookup_;
  const std::shared_ptr<Mailbox> mailbox_;
};

}  // namespace stillcached::replication::etcd
