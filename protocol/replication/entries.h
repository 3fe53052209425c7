/// The entries that a primary sends a replica. Each tells a result, never a command.
/// docs/replication-stream.md has a diagram.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string_view>

namespace stillcached::protocol::replication {

enum class EntryKind : std::uint8_t {
  // These have an item's metadata, and `number` is its CAS id.
  item,
  amendment,  ///< the key's value stays
  append,     ///< `value` is added to the key's value
  prepend,

  // These have a key.
  gone,
  spared,        ///< the item was spared from eviction
  flush_prefix,  ///< `key` is the prefix
  digest,        ///< `number` is the digest of the key's item

  flush_all,
  flush_deadline,  ///< `number` is when a delayed flush_all is due, or zero for none
  time,            ///< `number` is the primary's time
  begin,           ///< the first entry; `number` is the position of the last change before it
  walk_end,
};

/// Why an entry is sent. Only changes go to all replicas, and each advances the position by one.
enum class Origin : std::uint8_t { change, walk, answer };

struct Entry {
  EntryKind kind = EntryKind::item;
  Origin origin = Origin::change;
  bool is_stale = false;
  bool has_winner = false;
  std::uint32_t client_flags = 0;
  std::uint32_t expiry = 0;
  std::uint64_t number = 0;
  std::string_view key = {};
  std::string_view value = {};

  bool has_metadata() const { return kind <= EntryKind::prepend; }
  bool has_key() const { return kind <= EntryKind::digest; }

  bool operator==(const Entry&) const = default;
};

inline constexpr std::size_t kEntryStartBytes = 10;
inline constexpr std::size_t kEntryMetadataBytes = 13;
inline constexpr int kOriginShift = 6;

/// The size of an entry without its value.
inline std::size_t head_bytes_of(const Entry& entry) {
  return kEntryStartBytes + (entry.has_metadata() ? kEntryMetadataBytes : 0) + entry.key.size();
}

/// Writes all of an entry but its value, which has `value_bytes`. Returns where the value goes.
inline char* write_head(const Entry& entry, std::size_t value_bytes, char* target) {
  const auto put = [&target](auto number) {
    std::memcpy(target, &number, sizeof(number));
    target += sizeof(number);
  };
  put(static_cast<std::uint8_t>(static_cast<unsigned>(entry.kind) |
                                static_cast<unsigned>(entry.origin) << kOriginShift));
  put(static_cast<std::uint8_t>(entry.key.size()));
  put(entry.number);
  if (entry.has_metadata()) {
    put(static_cast<std::uint32_t>(value_bytes));
    put(entry.client_flags);
    put(entry.expiry);
    put(static_cast<std::uint8_t>((entry.is_stale ? 1 : 0) | (entry.has_winner ? 2 : 0)));
  }
  return target + entry.key.copy(target, entry.key.size());
}

/// Parses the entry at the start of `input`, and returns its size, or zero if it is not all there.
/// The entry's views point into `input`. Throws StreamError.
std::size_t parse_entry(std::string_view input, std::size_t max_value_bytes, Entry& entry);

}  // namespace stillcached::protocol::replication
