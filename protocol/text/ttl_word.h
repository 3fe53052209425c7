#pragma once

#include <algorithm>
#include <cstdint>
#include <limits>
#include <optional>
#include <string_view>
#include <utility>

#include "protocol/request.h"
#include "protocol/words.h"

namespace stillcached::protocol {

constexpr Ttl to_ttl(std::int64_t number) {
  if (number < 0) return kLongAgo;
  return static_cast<Ttl>(std::min<std::int64_t>(number, std::numeric_limits<Ttl>::max()));
}

/// Parses a TTL. Unlike memcached, this accepts Unix times after 2038.
inline std::optional<Ttl> parse_ttl(std::string_view word) {
  const auto number = parse_signed_word<std::int64_t>(word);
  const bool fits = number && (std::in_range<std::int32_t>(*number) || std::in_range<Ttl>(*number));
  return fits ? std::optional(to_ttl(*number)) : std::nullopt;
}

}  // namespace stillcached::protocol
