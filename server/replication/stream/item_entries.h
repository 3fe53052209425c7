/// Converts between the store's items and the stream's entries.
#pragma once

#include <array>
#include <cstdint>
#include <string_view>

#include "core/base/hash.h"
#include "core/item.h"
#include "protocol/replication/entries.h"

namespace stillcached::replication {

namespace wire = protocol::replication;

/// The entry has no value yet. `item` must have a CAS id.
inline wire::Entry entry_for(wire::EntryKind kind, std::string_view key, const NewItem& item) {
  return {.kind = kind,
          .is_stale = item.staleness.is_stale,
          .has_winner = item.staleness.has_winner,
          .client_flags = item.client_flags,
          .expiry = item.expiry,
          .number = *item.cas,
          .key = key};
}

/// The item has no value yet.
inline NewItem item_of(const wire::Entry& entry) {
  return {.client_flags = entry.client_flags,
          .expiry = entry.expiry,
          .cas = entry.number,
          .staleness = {entry.is_stale, entry.has_winner}};
}

/// Writes an entry whose value is that of `item`, which has `value_bytes`.
inline void write_entry(const wire::Entry& entry, const NewItem& item, std::size_t value_bytes,
                        char* target) {
  item.copy_value(0, value_bytes, wire::write_head(entry, value_bytes, target));
}

/// Covers all that a client can learn of an item, and nothing that depends on the pool. The CAS id
/// alone would not do, since a client may choose it. Requires that the value is loaded.
inline std::uint64_t digest_of(std::string_view key, const Item& item) {
  const std::array<std::uint64_t, 3> metadata = {
      item.cas, std::uint64_t{item.client_flags} << 32 | item.expiry,
      (item.staleness.is_stale ? 1U : 0U) | (item.staleness.has_winner ? 2U : 0U)};
  const std::uint64_t seed =
      hash_bytes(key.data(), key.size(), hash_bytes(metadata.data(), sizeof(metadata)));
  return item.value.size() == 1 ? hash_bytes(item.value[0].data(), item.value[0].size(), seed)
                                : hash_parts(item.value, seed);
}

}  // namespace stillcached::replication
