#include "client/dump/eviction_counter.h"

#include <stdexcept>

#include "protocol/words.h"

namespace stillcached::client {

std::uint64_t EvictionCounter::count() {
  if (!initial_) return 0;
  const std::uint64_t now = query().value_or(0);
  // The server's count starts again from zero at a `stats reset`.
  return now >= *initial_ ? now - *initial_ : now;
}

std::optional<std::uint64_t> EvictionCounter::query() {
  try {
    for (const auto& [name, value] : remote_.session().stats("")) {
      if (name == "evictions") return protocol::parse_number<std::uint64_t>(value);
    }
  } catch (const std::runtime_error&) {
    remote_.disconnect();
  }
  return std::nullopt;
}

}  // namespace stillcached::client
