#include "client/dump/eviction_count.h"

#include <stdexcept>

#include "protocol/words.h"

namespace stillcached::client {

std::uint64_t EvictionCount::so_far() {
  if (!at_first_) return 0;
  const std::uint64_t now = ask().value_or(0);
  // It is lower after a `stats reset`.
  return now >= *at_first_ ? now - *at_first_ : now;
}

std::optional<std::uint64_t> EvictionCount::ask() {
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
