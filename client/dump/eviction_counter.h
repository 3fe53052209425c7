#pragma once

#include <cstdint>
#include <optional>

#include "client/session/remote.h"

namespace stillcached::client {

/// Counts the items that a server evicts after this object is created. `restore` uses it to warn
/// that the dump may not have fitted.
///
/// It is not an error if a server or proxy refuses `stats`, but the session may then be discarded.
/// Requires that no request is in flight.
class EvictionCounter {
 public:
  explicit EvictionCounter(Remote& remote) : remote_(remote), initial_(query()) {}

  /// Returns zero if the server does not report its evictions.
  std::uint64_t count();

 private:
  std::optional<std::uint64_t> query();

  Remote& remote_;
  const std::optional<std::uint64_t> initial_;
};

}  // namespace stillcached::client
