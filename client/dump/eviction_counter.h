#pragma once

#include <cstdint>
#include <optional>

#include "client/session/remote.h"

namespace stillcached::client {

/// Counts the items that a server evicts from now on. A server or proxy that does not tell is no
/// failure, though asking may cost the session. Requires that no request is under way.
class EvictionCounter {
 public:
  explicit EvictionCounter(Remote& remote) : remote_(remote), initial_(query()) {}

  /// Zero if the server does not tell.
  std::uint64_t count();

 private:
  std::optional<std::uint64_t> query();

  Remote& remote_;
  const std::optional<std::uint64_t> initial_;
};

}  // namespace stillcached::client
