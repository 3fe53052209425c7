#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "protocol/codec.h"

namespace stillcached {

enum class TlsPolicy {
  as_configured,  ///< as -Z and ssl_verify_mode say
  off,
  any_client,
  verified_client,
};

/// One of the addresses that -l gives.
struct ListenAddress {
  std::string host;
  std::optional<std::uint16_t> port = std::nullopt;
  TlsPolicy tls = TlsPolicy::as_configured;
  std::optional<protocol::Framing> framing = std::nullopt;

  /// HOST:PORT or [IPV6]:PORT. Requires a port.
  std::string host_and_port() const;
};

/// Parses the value of -l: addresses separated by commas or semicolons. Each is HOST, HOST:PORT,
/// [IPV6]:PORT or a bare IPv6 address, and may have the prefixes `notls:`, `btls:`, `mtls:`,
/// `proto[NAME]:` and `tag[NAME]:`. Throws UsageError.
std::vector<ListenAddress> parse_listen_addresses(std::string_view list);

/// Parses the value of --metrics: PORT (on loopback), HOST or HOST:PORT. Throws UsageError.
ListenAddress parse_metrics_address(std::string_view text);

/// Parses the address of another node: HOST or HOST:PORT. The result always has a port. Throws
/// UsageError.
ListenAddress parse_peer_address(std::string_view option, std::string_view text);

/// Parses a protocol's name, as -B takes it. Throws UsageError.
protocol::Framing parse_framing(std::string_view option, std::string_view name);

}  // namespace stillcached
