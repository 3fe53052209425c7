#pragma once

#include <optional>
#include <string_view>
#include <vector>

#include "core/item.h"
#include "core/pending_write.h"
#include "core/store.h"

namespace stillcached {

/// One thread's access to a store.
class Session {
 public:
  explicit Session(Store& store)
      : catalog_(store.catalog()), head_(store.assign_head()), participant_(catalog_.epochs) {}

 private:
  friend class Batch;

  Catalog& catalog_;
  LogHead& head_;
  EpochParticipant participant_;
  /// Of the last large value that was read: one entry for each piece.
  std::vector<std::string_view> pieces_;
  std::vector<Reference> piece_references_;
};

/// A run of requests that share one epoch and one reading of the clock. A session has one batch at
/// a time, and ends it before it waits for anything.
///
/// To overlap cache misses, call `prepare` for a window of keys, then `prefetch_records` for each,
/// and only then look them up. Nothing that a batch found or did may be told to a client before the
/// batch has ended: on DAX, its end is when all of that is durable.
class Batch {
 public:
  explicit Batch(Session& session);
  Batch(const Batch&) = delete;
  Batch& operator=(const Batch&) = delete;
  ~Batch();

  UnixTime now() const { return now_; }

  /// Hashes a key and starts loading its buckets.
  Key prepare(std::string_view bytes) {
    const Key key = catalog_.key(bytes);
    catalog_.index().prefetch_buckets(key.hash);
    return key;
  }

  /// Starts loading the records that may be the key's.
  void prefetch_records(const Key& key) {
    catalog_.index().with_engine([&](auto& engine) {
      engine.for_each_candidate(key.hash, [&](Reference reference) {
        prefetch(catalog_.pool.at(reference));
        prefetch(catalog_.pool.at(reference) + kCacheLineBytes);
        catalog_.marks.prefetch_mark(reference);
      });
    });
  }

  /// The key's item, or null. Takes no lock. To change a key, make a LockedKey.
  const Item* find(const Key& key) {
    for (;;) {
      const Reference reference = catalog_.find_item(key);
      if (reference == kNoReference || !catalog_.verify(reference)) return nullptr;
      const Record record = catalog_.segments().record(reference);
      if (!catalog_.is_visible(record, now_)) return nullptr;
      describe(record);
      catalog_.marks.note_read(reference);
      if (record.kind() == RecordKind::item || (gather_pieces(key, record) && verify_pieces())) {
        return &item_;
      }
      // Pieces go only after their item, so either the value was replaced or it is damaged.
      if (catalog_.find_owner(key, record.large_value().id) != kNoReference) return nullptr;
    }
  }

  /// Hides, at `deadline`, every item stored until then. Requires that no key is locked.
  [[nodiscard]] WriteStatus flush_all(UnixTime deadline);

  /// Once a command is done or given up. Requires that no key is locked.
  void end_write(PendingWrite& pending) {
    pending.waiting_since.reset();
    if (pending.staged) discard_staged(pending);
  }

 private:
  friend class LockedKey;

  void describe(Record record) {
    inline_value_ = record.value();
    const bool is_inline = record.kind() == RecordKind::item;
    item_ = {.client_flags = record.client_flags(),
             .expiry = record.expiry(),
             .cas = record.cas(),
             .value_bytes = is_inline ? inline_value_.size() : record.large_value().total_bytes,
             .value = {&inline_value_, is_inline ? 1U : 0U}};
  }

  bool gather_pieces(const Key& key, Record item);
  bool verify_pieces();
  void discard_staged(PendingWrite& pending);
  void discard_staged_locked(const Key& key, PendingWrite& pending);
  LogHead& head() const { return session_.head_; }

  Session& session_;
  Catalog& catalog_;
  const UnixTime now_;
  std::optional<EpochGuard> epoch_;
  std::string_view inline_value_;
  Item item_;
};

}  // namespace stillcached
