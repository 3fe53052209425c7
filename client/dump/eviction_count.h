#pragma once

#include <cstdint>
#include <optional>

#include "client/session/remote.h"

namespace stillcached::client {

/// Counts the items that a server evicts from now on. A server or proxy that does not tell is no
/// failure, though asking may cost the session. Requires that no request is under way.
class EvictionCount {
 public:
  explicit EvictionCount(Remote& remote) : remote_(remote), at_first_(ask()) {}

  /// Zero if the server does not tell.
  std::uint64_t so_far();

 private:
  std::optional<std::uint64_t> ask();

  Remote& remote_;
  const std::optional<std::uint64_t> at_first_;
};

}  // namespace stillcached::client
