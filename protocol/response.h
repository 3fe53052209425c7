#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>

namespace stillcached::protocol {

/// The memcached release whose protocol this is. Clients parse it, and choose features by it.
inline constexpr std::string_view kCompatibleVersion = "1.6.45";

enum class Outcome : std::uint8_t {
  ok,
  not_found,
  not_stored,
  exists,
  not_a_number,
  out_of_memory,
  unknown_group,
};

struct Statistic {
  std::string name;
  std::string value;
};

/// What came of a request, whatever dialect it is told in. Its views must last until it is encoded.
struct Response {
  Outcome outcome = Outcome::ok;
  std::uint32_t client_flags = 0;
  std::uint64_t cas = 0;
  std::uint64_t number = 0;  ///< the result of arithmetic
  std::size_t value_bytes = 0;
  std::span<const std::string_view> value = {};  ///< in parts
  std::span<const Statistic> statistics = {};
};

}  // namespace stillcached::protocol
