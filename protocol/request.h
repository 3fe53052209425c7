/// What a client asks for, whatever dialect it speaks.
///
/// The commands on a key are the four of the meta protocol, and their variants are optional fields:
/// `touch` is a get with a TTL that wants no value, `cas` is a store with an expected CAS id. A get
/// of many keys is one request for each key, and then an `end_of_get`.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

namespace stillcached::protocol {

inline constexpr std::size_t kMaxKeyBytes = 250;

enum class Command : std::uint8_t {
  get,
  store,
  remove,
  arithmetic,

  end_of_get,
  flush_all,
  stats,
  version,
  verbosity,
  quit,
  invalid,  ///< `fault` says why
};

enum class Mode : std::uint8_t { set, add, replace, append, prepend, increment, decrement };

enum class Fault : std::uint8_t {
  none,
  unknown_command,
  bad_format,
  bad_data_chunk,
  bad_delta,
  bad_ttl,
  value_too_large,  ///< on a store, which still has an effect: a failed set drops the old value
  line_too_long,    ///< on a quit: where the next command starts is not known
};

/// Its views point into the bytes that were parsed.
struct Request {
  Command command = Command::invalid;
  Mode mode = Mode::set;
  Fault fault = Fault::none;
  bool wants_reply = true;
  bool wants_value = false;
  bool wants_cas = false;

  std::string_view key = {};
  std::string_view value = {};  ///< for `stats`, the group
  std::uint32_t client_flags = 0;
  std::uint64_t number = 0;  ///< the delta, or the verbosity
  /// As the client gave it: zero for never, seconds up to 30 days, or else a Unix time.
  std::optional<std::int64_t> ttl = std::nullopt;
  std::optional<std::uint64_t> expected_cas = std::nullopt;

  bool has_key() const { return command <= Command::arithmetic; }
};

}  // namespace stillcached::protocol
