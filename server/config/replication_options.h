#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <string_view>

#include "server/config/etcd_options.h"

namespace stillcached {

struct ReplicationOptions {
  static constexpr std::uint32_t kDefaultLeaseSeconds = 3;

  std::optional<std::string> replica_of;  ///< HOST:PORT, like `advertised_address`
  std::optional<std::string> advertised_address;
  std::optional<std::filesystem::path> login_file;
  EtcdOptions etcd;
  std::optional<std::string> group;
  std::optional<bool> given_sync;
  std::optional<std::size_t> given_min_in_sync;
  std::optional<std::uint32_t> given_lease_seconds;

  bool uses_etcd() const { return !etcd.endpoints.empty(); }
  bool is_synchronous() const { return given_sync.value_or(false); }
  std::size_t min_in_sync() const { return given_min_in_sync.value_or(1); }
  std::uint32_t lease_seconds() const { return given_lease_seconds.value_or(kDefaultLeaseSeconds); }
  /// Whether the operator has asked for replication. A server may get replicas without that.
  bool is_mentioned() const {
    return uses_etcd() || replica_of || advertised_address || login_file || given_sync;
  }

  /// Throws UsageError if the options do not go together.
  void check() const;
};

/// Throws UsageError.
std::string parse_group_name(std::string_view text);

}  // namespace stillcached
