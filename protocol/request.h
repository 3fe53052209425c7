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
/// A Unix time in the distant past. A negative TTL is parsed as this, so the item expires at once.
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
  stats,         ///< `number` is a StatsGroup; `value` may be a prefix, percent-encoded
  reset_stats,
  track_prefixes,  ///< turns `stats detail` on if `number` is not zero, else off
  dump_prefixes,
  list_keys,     ///< `mode` is the format; `number` is the most keys to list
  watch,         ///< `number` is a set of Events
  limit_memory,  ///< `number` is the new limit in MiB
  refresh_certificates,
  tune,       ///< tunes memcached's slabs or LRU lists; has no effect here
  tune_tier,  ///< `value` is the name of a setting of extstore, and `number` its value
  version,
  verbosity,
  list_mechanisms,
  authenticate,  ///< `key` is the SASL mechanism, `value` its message
  replicate,  ///< turns the connection into a link to a replica; `number` is the stream's version
  promote,    ///< it is forced if `number` is not zero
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

enum class StatsGroup : std::uint8_t {
  general,
  settings,
  items,
  slabs,
  sizes,
  conns,
  index,
  pool,
  extstore,
  tier,
  replication,

  hot,
  usage,
  misses,
  sizing,
  slow,
};

constexpr bool is_insight(StatsGroup group) { return group >= StatsGroup::hot; }
/// Whether the group tells of keys, and so may be asked for those with one prefix.
constexpr bool takes_prefix(StatsGroup group) {
  return group >= StatsGroup::hot && group <= StatsGroup::misses;
}

/// The kinds of event that `watch` can show. A set of events has bit `1 << event` for each member.
enum class Event : std::uint8_t { fetch, mutation, deletion, eviction, connection, command };

/// What is wrong with a request. It selects the error that the client is sent.
enum class Fault : std::uint8_t {
  none,
  unknown_command,
  bad_format,
  bad_data_chunk,
  bad_delta,
  bad_ttl,
  value_too_large,  ///< stays a store, since it may have to drop the old value
  line_too_long,    ///< comes with `quit`: the next command cannot be found
  buffers_full,     ///< comes with a `quit` that the server itself generates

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

/// One meta flag that reads or changes an item's expiry. Such flags take effect in the order in
/// which the client gave them, which Request::ttl_order records.
enum class TtlStep : std::uint8_t { none, vivify, set, recache, report };

/// One parsed request. Its views point into the parsed input, or into the KeyBuffer that was given
/// to the parser.
struct Request {
  Command command = Command::invalid;
  Mode mode = Mode::set;
  Fault fault = Fault::none;
  Dialect dialect = Dialect::text;

  bool wants_reply = true;  ///< if false, each dialect decides which replies it still sends
  bool wants_value = false;
  bool has_more_keys = false;  ///< more keys of the same text get follow
  bool wants_cas = false;
  bool wants_details = false;  ///< report when the item was last read; of `inspect`, where it lies
  bool counts_as_read = true;
  /// The meta flag I. With it, a remove keeps the item and makes it stale, and a store with an
  /// outdated CAS id succeeds but stores a stale item.
  bool invalidates = false;
  bool keeps_key = false;          ///< a remove leaves the key with an empty value
  bool failure_drops_old = false;  ///< a store that does not fit must delete the old value
  std::array<TtlStep, 4> ttl_order = {TtlStep::vivify, TtlStep::set, TtlStep::report};

  std::string_view key = {};
  std::string_view value = {};
  /// The part of the input that the reply may echo: a meta command's words after its name, or the
  /// header of a binary packet.
  std::string_view source = {};

  std::uint32_t client_flags = 0;
  std::uint64_t number = 0;   ///< the delta of arithmetic; for other uses see Command
  std::uint64_t initial = 0;  ///< the value of a counter that arithmetic creates
  std::optional<Ttl> ttl = std::nullopt;
  /// If set, a miss creates the item with this TTL.
  std::optional<Ttl> vivify_ttl = std::nullopt;
  /// If the item has less time left than this, one reader wins the right to refresh it.
  std::optional<Ttl> recache_ttl = std::nullopt;
  std::optional<std::uint64_t> expected_cas = std::nullopt;
  std::optional<std::uint64_t> new_cas = std::nullopt;

  bool has_key() const { return command <= Command::inspect; }

  void reject(Fault reason) {
    command = Command::invalid;
    fault = reason;
  }
};

/// A default Request, for resetting one. Copying it is several times faster than `request = {}`,
/// for which GCC emits a string instruction.
extern const Request kBlankRequest;

/// Room for a key that has to be decoded. Base64 decodes three bytes at a time.
using KeyBuffer = std::array<char, (kMaxKeyBytes + 2) / 3 * 3>;

/// The result of one call of a parser.
struct Parsed {
  std::size_t consumed_bytes = 0;
  bool has_request = false;
  /// If there is no request yet: at least how many more bytes it needs, or zero if that is unknown.
  std::size_t missing_bytes = 0;
};

}  // namespace stillcached::protocol
