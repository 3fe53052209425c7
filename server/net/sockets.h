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
  bool is_inherited = false;

  bool is_datagram() const { return place.transport.starts_with("udp"); }
};

std::vector<ServerSocket> open_network_sockets(const Options& options);

/// Requires --metrics.
std::vector<ServerSocket> open_metrics_sockets(const Options& options);

/// Keepalive, and no delay. Sockets that a listener accepts later have its options.
void set_tcp_options(int socket);

/// Replaces a socket that nobody listens on, and no other file.
ServerSocket open_unix_socket(const Options& options);

/// What memcached writes to $MEMCACHED_PORT_FILENAME, where test suites look for the port of -p -1.
std::string port_lines_of(const std::vector<ServerSocket>& sockets);

/// Where a socket is bound.
Place own_place(int socket, bool is_datagram);
Place place_of(const sockaddr_storage& address, bool is_datagram);

}  // namespace stillcached
