/// What a client asks for, whatever dialect it speaks.
///
/// The commands on a key are those of the meta protocol, and their variants are optional fields:
/// `touch` is a get with a TTL that wants no value, `cas` is a store with an expected CAS id. A get
/// of many keys is one request for each key.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

namespace stillcached::protocol {

inline constexpr std::size_t kMaxKeyBytes = 250;

/// Zero for never, seconds up to 30 days, or else a Unix time.
using Ttl = std::uint32_t;
inline constexpr Ttl kLongestRelativeTtl = 30 * 24 * 60 * 60;
/// What a negative TTL becomes.
inline constexpr Ttl kLongAgo = kLongestRelativeTtl + 1;

enum class Dialect : std::uint8_t { text, meta, binary };

enum class Command : std::uint8_t {
  get,
  store,
  remove,
  arithmetic,
  inspect,

  no_op,
  flush_all,
  flush_prefix,  ///< `value` is the prefix
  stats,         ///< `number` is a StatsGroup
  reset_stats,
  track_prefixes,  ///< if `number` is not zero
  dump_prefixes,
  list_keys,     ///< `mode` is the format; `number` is how many at most
  watch,         ///< `number` is a set of Events
  limit_memory,  ///< to `number` MiB
  refresh_certificates,
  tune,  ///< slabs or LRU lists, which do not exist here
  version,
  verbosity,
  list_mechanisms,
  authenticate,  ///< `key` is the SASL mechanism, `value` its message
  shutdown,
  quit,
  invalid,  ///< `fault` says why
};

enum class Mode : std::uint8_t {
  set,
  add,
  replace,
  append,
  prepend,

  increment,
  decrement,

  cachedump,
  metadump,
  mgdump,
};

enum class StatsGroup : std::uint8_t { general, settings, items, slabs, sizes, conns, index, pool };

/// What `watch` can show. A set of them has bit `1 << event` for each.
enum class Event : std::uint8_t { fetch, mutation, deletion, eviction, connection, command };

enum class Fault : std::uint8_t {
  none,
  unknown_command,
  bad_format,
  bad_data_chunk,
  bad_delta,
  bad_ttl,
  value_too_large,  ///< on a store, which may still drop the old value
  line_too_long,    ///< on a quit: where the next command starts is not known
  buffers_full,     ///< on a quit that the server makes up

  bad_flag,
  duplicate_flag,
  bad_arithmetic_flag,
  too_many_flags,
  too_many_get_flags,
  bad_token,
  bad_meta_delta,
  bad_initial,
  bad_base64,
  opaque_too_long,
  bad_store_mode,
  bad_arithmetic_mode,

  bad_detail_switch,
  bad_cachedump,
  bad_cachedump_class,
  bad_class,
  bad_shutdown_mode,
};

/// Meta flags that read or change an item's expiry do so in the order that the client gave them.
enum class TtlStep : std::uint8_t { none, vivify, set, recache, report };

/// Its views point into the bytes that were parsed, or into the parser's KeyBuffer.
struct Request {
  Command command = Command::invalid;
  Mode mode = Mode::set;
  Fault fault = Fault::none;
  Dialect dialect = Dialect::text;

  bool wants_reply = true;  ///< each dialect has its own rule for what it still sends otherwise
  bool wants_value = false;
  bool has_more_keys = false;  ///< the same text get goes on
  bool wants_cas = false;
  bool wants_details = false;  ///< whether and when the item was read
  bool counts_as_read = true;
  /// A remove marks the item stale; a store with an outdated CAS id stores a stale item.
  bool invalidates = false;
  bool keeps_key = false;          ///< a remove leaves an empty value
  bool failure_drops_old = false;  ///< if a store has no room, the key's old value must not stay
  std::array<TtlStep, 4> ttl_order = {TtlStep::vivify, TtlStep::set, TtlStep::report};

  std::string_view key = {};
  std::string_view value = {};
  /// What the reply echoes from: a meta command's words after its name, or a binary header.
  std::string_view source = {};

  std::uint32_t client_flags = 0;
  std::uint64_t number = 0;   ///< the delta, or see Command
  std::uint64_t initial = 0;  ///< of a counter that is created
  std::optional<Ttl> ttl = std::nullopt;
  std::optional<Ttl> vivify_ttl = std::nullopt;   ///< a miss creates the item
  std::optional<Ttl> recache_ttl = std::nullopt;  ///< one reader wins an item that has less left
  std::optional<std::uint64_t> expected_cas = std::nullopt;
  std::optional<std::uint64_t> new_cas = std::nullopt;

  bool has_key() const { return command <= Command::inspect; }

  void reject(Fault reason) {
    command = Command::invalid;
    fault = reason;
  }
};

/// Copying this is several times quicker than the string instruction that GCC clears a Request
/// with.
extern const Request kBlankRequest;

/// Room for a key that has to be decoded. Base64 decodes three bytes at a time.
using KeyBuffer = std::array<char, (kMaxKeyBytes + 2) / 3 * 3>;

struct Parsed {
  std::size_t consumed_bytes = 0;
  bool has_request = false;
  /// Without a request: how many more bytes it will take at least, if that is known.
  std::size_t missing_bytes = 0;
};

}  // namespace stillcached::protocol
