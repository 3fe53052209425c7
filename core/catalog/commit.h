/// The only place where a running store changes which record the index holds for a key. Sets,
/// touches, deletes, evictions and the cleaner's moves all end in `commit`, so code that must see
/// every change belongs there. flush_all and flush_prefix change no record: see flush_all_rule.h
/// and prefix_rules.h.
///
/// Each function here requires an epoch and the key's lock. It may throw IndexDamage, and has then
/// changed nothing that a reader could see.
#pragma once

#include "core/catalog/catalog.h"

namespace stillcached {

struct Change {
  enum class Kind {
    store,   ///< the key gets a new item
    stage,   ///< a piece is added, of a large value that has no item yet
    remove,  ///< the key loses its item, or a piece without an item is removed
    move,    ///< a record is replaced by its copy or by a stub, which no client can notice
  };

  Kind kind;
  Key key;
  /// The hash under which the index holds the record: see Catalog::index_hash.
  Hash index_hash;
  /// The record that the index holds before the change, if any.
  Reference old = kNoReference;
  /// False if `old` is damaged. What it says of its size and its pieces then cannot be trusted.
  bool is_old_intact = true;
  /// The access level that the new record gets.
  AccessLevel access_level = AccessLevel::cold;
};

/// Applies `change` to the index, and commits `append`, into which the caller has already written
/// the new record. For a removal that record is a tombstone, or `append` is null if no tombstone is
/// needed.
///
/// Returns `done` if the change was made. Only an insert, which replaces no record, can fail, for
/// lack of room in the index. The new record is then voided, and the result says why the index has
/// no room.
[[nodiscard, gnu::always_inline]] inline InsertOutcome commit(Catalog& catalog,
                                                              const Change& change,
                                                              Append* append) {
  using enum Change::Kind;
  // This comes before the index changes, so that a reader that sees the change also waits for the
  // sync that covers it.
  if (change.kind == store || change.kind == remove)
    catalog.group_commit().note_write(change.key.hash);

  Index& index = catalog.index();
  if (change.kind == remove) {
    index.erase(change.index_hash, change.old);
  } else {
    if (change.kind != stage) catalog.access_levels().set(append->reference(), change.access_level);
    if (change.old != kNoReference) {
      index.replace(change.index_hash, change.old, append->reference());
    } else if (const InsertOutcome outcome = index.insert(change.index_hash, append->reference());
               outcome != InsertOutcome::done) {
      append->cancel();
      return outcome;
    }
  }

  if (append != nullptr) {
    const Record record = catalog.segments().record(append->reference());
    if (record.kind() == RecordKind::stub)
      catalog.tier_pages().add(record, catalog.segments().expiry_class(append->reference()));
    append->commit();
  }
  if (change.old != kNoReference && change.is_old_intact) catalog.note_dead(change.old);
  return InsertOutcome::done;
}

/// Removes an intact record, and with a large item its pieces. Without a `tombstone`, the caller
/// must know that the log has no older record of the key that a rebuild would bring back.
inline void commit_removal(Catalog& catalog, const Key& key, Reference reference,
                           Append* tombstone = nullptr) {
  const Record record = catalog.segments().record(reference);
  const Change change = {Change::Kind::remove, key, Catalog::index_hash(key, record), reference};
  CHECK(commit(catalog, change, tombstone) == InsertOutcome::done);
  if (catalog.change_listener() != nullptr && record.is_item()) catalog.report_removal(key, record);
  if (record.kind() == RecordKind::large_item) catalog.remove_pieces(key, record.large_value());
}

/// Removes an intact item, after writing a tombstone into the room that `append` has reserved.
inline void commit_tombstone(Catalog& catalog, const Key& key, Reference item, Append& append,
                             Sequence sequence) {
  append.write(tombstone_of(key), sequence, [](char*) {});
  commit_removal(catalog, key, item, &append);
}

}  // namespace stillcached
