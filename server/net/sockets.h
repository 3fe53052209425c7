/// Opens the sockets that the options ask for. Failures are exceptions.
#pragma once

#include <sys/socket.h>

#include <vector>

#include "core/base/file_descriptor.h"
#include "core/base/owned_file.h"
#include "server/config/options.h"
#include "server/monitoring/connection_table.h"

namespace stillcached {

/// A socket that does not block, and is listening or, for UDP, bound.
struct ServerSocket {
  FileDescriptor descriptor;
  Place place;
  protocol::Framing framing = protocol::Framing::either;
  TlsPolicy tls = TlsPolicy::off;
  OwnedFile file = {};  ///< of a unix socket

  bool is_datagram() const { return place.transport.starts_with("udp"); }
};

std::vector<ServerSocket> open_network_sockets(const Options& options);

/// Replaces a socket that nobody listens on, and no other file.
ServerSocket open_unix_socket(const Options& options);

Place place_of(const sockaddr_storage& address, bool is_datagram);

}  // namespace stillcached
