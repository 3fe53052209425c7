/// The one place where a running store changes which record is a key's. Sets, touches, deletes,
/// evictions and the cleaner's moves all end in `commit`, so whatever must see every change belongs
/// there. Flushes change no record: see flush_rule.h and prefix_rules.h.
///
/// All of this requires an epoch and the key's lock. It may throw IndexDamage, and has then changed
/// nothing that a reader could see.
#pragma once

#include "core/catalog/catalog.h"

namespace stillcached {

struct Change {
  enum class Kind {
    store,   ///< the key gets a new item
    stage,   ///< a piece is added, of a large value that has no item yet
    remove,  ///< the key loses its item, or a piece that has no item goes
    move,    ///< a record is replaced by its copy, which no client can tell
  };

  Kind kind;
  Key key;
  /// The hash under which the index holds the record: see Catalog::index_hash.
  Hash index_hash;
  /// What the index holds so far, if anything.
  Reference old = kNoReference;
  /// Nothing that a damaged record says of its size or its pieces can be believed.
  bool is_old_intact = true;
  /// Of the new record.
  AccessLevel access_level = AccessLevel::cold;
};

/// `append` has the new record written: for a removal a tombstone, or it is null if none is needed.
///
/// Returns `idle` if the change is made. Only a record that replaces nothing can fail, for lack of
/// room in the index. Then it is voided, and the result says what stands in the way.
[[nodiscard, gnu::always_inline]] inline ResizeOutcome commit(Catalog& catalog,
                                                              const Change& change,
                                                              Append* append) {
  using enum Change::Kind;
  // Before the index changes, so that a reader who sees the change also waits for its sync.
  if (change.kind == store || change.kind == remove) catalog.commits().note_write(change.key.hash);

  Index& index = catalog.index();
  if (change.kind == remove) {
    index.erase(change.index_hash, change.old);
  } else {
    if (change.kind != stage) catalog.access_levels().set(append->reference(), change.access_level);
    if (change.old != kNoReference) {
      index.replace(change.index_hash, change.old, append->reference());
    } else if (const ResizeOutcome obstacle = index.insert(change.index_hash, append->reference());
               obstacle != ResizeOutcome::idle) {
      append->cancel();
      return obstacle;
    }
  }

  if (append != nullptr) append->commit();
  if (change.old != kNoReference && change.is_old_intact) catalog.note_dead(change.old);
  return ResizeOutcome::idle;
}

/// Removes an intact record, and with a large item its pieces. Without a `tombstone`, the caller
/// must know that the log has no older record of the key that a rebuild would bring back.
inline void commit_removal(Catalog& catalog, const Key& key, Reference reference,
                           Append* tombstone = nullptr) {
  const Record record = catalog.segments().record(reference);
  const Change change = {Change::Kind::remove, key, Catalog::index_hash(key, record), reference};
  CHECK(commit(catalog, change, tombstone) == ResizeOutcome::idle);
  if (record.kind() == RecordKind::large_item) {
    catalog.remove_pieces(key, record.large_value().id, record.large_value().piece_count());
  }
}

/// Removes an intact item, after writing a tombstone into the room that `append` has reserved.
inline void commit_tombstone(Catalog& catalog, const Key& key, Reference item, Append& append,
                             Sequence sequence) {
  append.write(tombstone_of(key), sequence, [](char*) {});
  commit_removal(catalog, key, item, &append);
}

}  // namespace stillcached
