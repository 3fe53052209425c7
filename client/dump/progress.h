#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>

namespace stillcached::client {

/// How far a dump or a restore has got.
struct TransferProgress {
  using Observer = std::function<void(const TransferProgress&)>;

  std::optional<std::uint64_t> expected;  ///< not known while the keys are being listed
  std::uint64_t seen = 0;

  std::uint64_t copied = 0;
  std::uint64_t copied_bytes = 0;  ///< of keys and values
  std::uint64_t expired = 0;       ///< or, of a dump, otherwise gone or invalid since the listing
  std::uint64_t kept_existing = 0;
  std::uint64_t refused = 0;
  std::string first_error;  ///< its key and its reason, safe to show
};

}  // namespace stillcached::client
