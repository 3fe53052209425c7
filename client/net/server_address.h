#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace stillcached::client {

/// Where a server listens, as given with --server: a host and a port, or the path of a unix socket.
struct ServerAddress {
  static constexpr std::uint16_t kDefaultPort = 11211;

  std::string host;  ///< or the path of a unix socket
  std::uint16_t port = kDefaultPort;
  bool is_unix = false;

  /// Reads HOST, HOST:PORT, a bare IPv6 address, [IPV6]:PORT, or a path, which has a slash or
  /// follows "unix:". Throws std::invalid_argument.
  static ServerAddress parse(std::string_view text);

  /// Safe to show.
  std::string to_string() const;
};

}  // namespace stillcached::client
