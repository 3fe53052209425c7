#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace stillcached::client {

struct ServerAddress {
  static constexpr std::uint16_t kDefaultPort = 11211;

  std::string host;
  std::uint16_t port = kDefaultPort;

  /// Reads HOST, HOST:PORT, a bare IPv6 address, or [IPV6]:PORT. Throws std::invalid_argument.
  static ServerAddress parse(std::string_view text);

  std::string to_string() const;
};

}  // namespace stillcached::client
