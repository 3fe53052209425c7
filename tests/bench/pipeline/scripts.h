/// Requests that are written ahead of time, so that only serving them is measured.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "protocol/request.h"

namespace stillcached::bench {

inline constexpr std::size_t kKeysPerRound = 32;

struct Shape {
  std::string_view name;
  protocol::Dialect dialect = protocol::Dialect::text;
  double set_share = 0;
  bool is_one_get = false;  ///< a round's keys share a line
};

/// What a connection sends at once. Every key is stored, so the reply's length is known.
struct Round {
  std::string requests;
  std::size_t reply_bytes = 0;
};
using Script = std::vector<Round>;

/// Sets each of `key_count` keys.
Script loading_script(std::uint32_t key_count);
Script random_script(const Shape& shape, std::uint32_t key_count, std::size_t round_count,
                     std::uint64_t seed);

}  // namespace stillcached::bench
