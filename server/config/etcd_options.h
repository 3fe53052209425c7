#pragma once

#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace stillcached {

/// One URL of --etcd.
struct EtcdEndpoint {
  bool uses_tls = false;
  std::string host;
  std::uint16_t port = 2379;

  /// HOST:PORT, with an IPv6 address in brackets.
  std::string authority() const;
  std::string url() const;
};

struct EtcdOptions {
  std::vector<EtcdEndpoint> endpoints;                   ///< --etcd
  std::optional<std::filesystem::path> login_file = {};  ///< --etcd-login: one line, USER:PASSWORD
  std::optional<std::filesystem::path> authority_file = {};  ///< --etcd-ca; default: the system's
};

/// Parses the value of --etcd: URLs separated by commas. Throws UsageError.
std::vector<EtcdEndpoint> parse_etcd_urls(std::string_view list);

}  // namespace stillcached
