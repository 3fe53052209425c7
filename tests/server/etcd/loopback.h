#pragma once

#include <netinet/in.h>
#include <sys/socket.h>

#include <cstdint>

#include "core/base/check.h"
#include "core/base/file_descriptor.h"
#include "server/config/etcd_options.h"

namespace stillcached::replication::etcd {

/// A loopback port that refuses connections until somebody listens there. The kernel gives it to
/// nobody who asks for a free port.
class ReservedPort {
 public:
  ReservedPort() : socket_(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0)) {
    CHECK(socket_.get() >= 0);
    const int yes = 1;
    socklen_t bytes = sizeof(address_);
    address_.sin_family = AF_INET;
    address_.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    CHECK(setsockopt(socket_.get(), SOL_SOCKET, SO_REUSEADDR, &yes, sizeof(yes)) == 0);
    CHECK(bind(socket_.get(), address(), bytes) == 0);
    CHECK(getsockname(socket_.get(), reinterpret_cast<sockaddr*>(&address_), &bytes) == 0);
  }

  int descriptor() const { return socket_.get(); }

  EtcdEndpoint endpoint(bool uses_tls = false) const {
    return {.uses_tls = uses_tls, .host = "127.0.0.1", .port = ntohs(address_.sin_port)};
  }

  /// Returns a blocking socket, or none if nobody listens.
  FileDescriptor connect() const {
    FileDescriptor client(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
    if (::connect(client.get(), address(), sizeof(address_)) != 0) return FileDescriptor();
    return client;
  }

 private:
  const sockaddr* address() const { return reinterpret_cast<const sockaddr*>(&address_); }

  FileDescriptor socket_;
  sockaddr_in address_{};
};

}  // namespace stillcached::replication::etcd
