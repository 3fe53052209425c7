/// Opens the sockets that the options ask for. Failures are exceptions.
#pragma once

#include <sys/socket.h>

#include <vector>

#include "core/base/file_descriptor.h"
#include "core/base/owned_file.h"
#include "server/config/options.h"
#include "server/monitoring/connection_table.h"

namespace stillcached {

/// A non-blocking socket that is listening or, for UDP, bound.
struct ServerSocket {
  FileDescriptor descriptor;
  Endpoint endpoint;
  protocol::Framing framing = protocol::Framing::either;
  TlsPolicy tls = TlsPolicy::off;
  OwnedFile file = {};  ///< the file of a unix socket
  bool is_inherited = false;

  bool is_datagram() const { return endpoint.transport.starts_with("udp"); }
};

std::vector<ServerSocket> open_network_sockets(const Options& options);

/// Requires --metrics.
std::vector<ServerSocket> open_metrics_sockets(const Options& options);

/// Turns on SO_KEEPALIVE and TCP_NODELAY. If `socket` is a listener, the sockets that it accepts
/// afterwards inherit them.
void set_tcp_options(int socket);

/// If the path exists, it is replaced only if it is a socket that nobody listens on.
ServerSocket open_unix_socket(const Options& options);

/// Returns the lines that memcached writes to $MEMCACHED_PORT_FILENAME. Test suites read that file
/// to learn which port `-p -1` has chosen.
std::string port_lines_of(const std::vector<ServerSocket>& sockets);

/// Returns the address to which a socket is bound.
Endpoint own_endpoint(int socket, bool is_datagram);
Endpoint endpoint_of(const sockaddr_storage& address, bool is_datagram);

}  // namespace stillcached
