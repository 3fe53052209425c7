#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>

namespace stillcached::protocol {

/// The memcached release whose protocol this is. Clients parse it, and choose features by it.
inline constexpr std::string_view kCompatibleVersion = "1.6.45";

/// memcached's tools expect items to lie in slab classes. All are said to lie in this one.
inline constexpr unsigned kOnlyClass = 1;

enum class Outcome : std::uint8_t {
  ok,
  not_found,
  not_stored,
  exists,
  not_a_number,
  out_of_memory,

  unauthenticated,
  wrong_credentials,
  unsupported,  ///< as this server was started, or on this transport
  forbidden,    ///< by a flag
  too_many_watchers,
  limit_too_small,
  limit_out_of_bounds,
  failed,  ///< `value` says why
};

struct Statistic {
  std::string name;
  std::string value;
};

/// What came of a request, whatever dialect it is told in. Its views must last until it is encoded.
struct Response {
  Outcome outcome = Outcome::ok;
  bool is_unchanged = false;  ///< the client has this version, so the value is left out
  bool is_new = false;        ///< arithmetic has created its counter
  bool is_stale = false;
  bool has_won = false;   ///< this client is the one to fetch a fresh value
  bool has_lost = false;  ///< another is
  bool was_read = false;
  bool expires = false;

  std::uint32_t seconds_left = 0;
  std::uint32_t seconds_idle = 0;
  std::uint32_t client_flags = 0;
  std::uint64_t cas = 0;
  std::uint64_t number =
      0;  ///< the result of arithmetic, or the bytes that an inspected item takes
  std::size_t value_bytes = 0;
  std::span<const std::string_view> value = {};  ///< in parts
  std::span<const Statistic> statistics = {};
  /// If it is set, the reply to a get has a gap in place of its value, for the caller to fill. The
  /// gap's offset in the output is stored here.
  std::size_t* value_gap = nullptr;
};

}  // namespace stillcached::protocol
