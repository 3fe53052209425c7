#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>

namespace stillcached::protocol {

/// The memcached release whose protocol this server speaks. Clients parse the version, and choose
/// features by it.
inline constexpr std::string_view kCompatibleVersion = "1.6.45";

/// memcached's tools expect each item to be in a slab class, so all items are reported in this one.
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
  denied,       ///< the login lacks the right
  unsupported,  ///< not available with these options, or on this transport
  forbidden,    ///< disabled by a command-line flag
  too_many_watchers,
  limit_too_small,
  limit_out_of_bounds,
  read_only,    ///< a write to a replica
  not_in_sync,  ///< a read from a replica that has no recent, whole copy
  too_few_in_sync,
  failed,  ///< `value` says why
};

struct Statistic {
  std::string name;
  std::string value;
};

/// The result of a request, independent of the dialect. The memory that its views point to must
/// stay valid until it is encoded.
struct Response {
  Outcome outcome = Outcome::ok;
  bool is_unchanged = false;  ///< the client has this version, so the value is left out
  bool is_new = false;        ///< a get or arithmetic has missed, and created its item
  bool is_stale = false;
  bool has_won = false;   ///< this client should fetch a fresh value (meta flag W)
  bool has_lost = false;  ///< another client is already doing so (meta flag Z)
  bool was_read = false;
  bool expires = false;
  bool is_in_tier = false;

  std::uint32_t seconds_left = 0;
  std::uint32_t seconds_idle = 0;
  std::uint32_t client_flags = 0;
  std::uint64_t cas = 0;
  std::uint64_t number =
      0;  ///< the result of arithmetic, or the bytes that an inspected item takes
  std::size_t value_bytes = 0;
  std::span<const std::string_view> value = {};  ///< the value, in one or more parts
  std::span<const Statistic> statistics = {};
  /// Used for zero-copy values. If it is not null, the encoder leaves a gap in place of a get's
  /// value, for the caller to fill, and stores the gap's offset in the output here.
  std::size_t* value_gap = nullptr;
};

/// Copying it is several times faster than `Response response;`, as with kBlankRequest.
extern const Response kBlankResponse;

}  // namespace stillcached::protocol
