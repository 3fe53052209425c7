#pragma once

#include <cstring>

#include "core/catalog/commit.h"

namespace stillcached {

/// Puts a stub in the place of an intact item, which may be a stub itself. Returns false, having
/// changed nothing, if the log has no room for `claim`. Requires an epoch, the key's lock, that the
/// item is visible, and that the stub's entry is durable.
///
/// The stub is appended as a touch is: with a new sequence number, the old CAS id, and as a record
/// that replaced something. If it shared the item's number, the cleaner could later drop it without
/// a tombstone while the item is still in the log, and a rebuild would bring that back.
[[nodiscard]] inline bool replace_with_stub(Catalog& catalog, const Key& key, KeyLocks::Guard& lock,
                                            Reference item, const Stub& stub, Claim claim) {
  const Record old = catalog.segments().record(item);
  const RecordFields fields = {
      .kind = RecordKind::stub,
      .key = key.bytes,
      .value_bytes = sizeof(stub),
      .expiry_or_piece_number = old.expiry(),
      .client_flags = old.client_flags(),
      .cas = old.cas(catalog.log().cas_ids()),
      .staleness = old.staleness(),
      .replaced_nothing = false,
      .spare_fields = catalog.may_evict() ? 0U : RecordHeader::kOptionalFields};
  Append append = catalog.log().copy_head().reserve(fields.size_bytes(), claim);
  if (!append) return false;
  append.write(fields, lock.next_sequence(catalog.log().eras()),
               [&](char* target) { std::memcpy(target, &stub, sizeof(stub)); });
  const Change change = {.kind = Change::Kind::move,
                         .key = key,
                         .index_hash = key.hash,
                         .old = item,
                         .access_level = catalog.access_levels().get(item)};
  CHECK(commit(catalog, change, &append) == InsertOutcome::done);
  if (old.kind() == RecordKind::large_item) catalog.remove_pieces(key, old.large_value());
  return true;
}

}  // namespace stillcached
