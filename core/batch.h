#pragma once

#include <functional>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "core/item.h"
#include "core/pending_write.h"
#include "core/store.h"

namespace stillcached {

/// One thread's access to a store.
class Session {
 public:
  explicit Session(Store& store) : Session(store.catalog(), store.next_session_number()) {}

 private:
  friend class Batch;

  Session(Catalog& catalog, std::size_t number)
      : catalog_(catalog),
        head_(catalog.log.writer_head(number)),
        reads_(catalog.access_times.reads_of(number)),
        participant_(catalog.epochs) {}

  Catalog& catalog_;
  LogHead& head_;
  AccessTimes::Reads& reads_;
  EpochParticipant participant_;
  /// Of the last large value that was read: one entry for each piece.
  std::vector<std::string_view> pieces_;
  std::vector<Reference> piece_references_;
  std::vector<Reference> scanned_;
};

/// Why a key has no item. One that expired or was flushed is soon forgotten, and then `absent`.
enum class Miss { absent, expired, flushed };

/// A run of requests that share one epoch and one reading of the clock. A session has one batch at
/// a time, and ends it before it waits for anything.
///
/// To overlap cache misses, `prepare` a window of keys, prefetch their buckets, then their records,
/// and only then look them up. Nothing that a batch found or did may be told to a client before the
/// batch has ended: on DAX, its end is when all of that is durable. Under Durability::always it
/// also waits for the round that `sync_for` names.
///
/// A call that throws IndexDamage has changed nothing. Tell the catalog's IndexHealth, and try
/// again in a later batch.
class Batch {
 public:
  /// Each takes three lines, and a processor drops the prefetches past about two dozen at a time.
  static constexpr std::size_t kMaxPrefetchedKeys = 8;

  explicit Batch(Session& session);
  Batch(const Batch&) = delete;
  Batch& operator=(const Batch&) = delete;
  ~Batch();

  /// Lets what it has found and done so far be told before it ends. Requires that no key is locked.
  void await_durability() const;

  UnixTime now() const { return now_; }
  /// See Moment::lead.
  UnixTime clock_lead() const { return clock_lead_; }
  std::uint64_t index_rebuilds() const { return catalog_.index_health.rebuilds(); }

  /// Asked after the command on the key. Requires GroupCommit::holds_replies.
  SyncNumber sync_for(const Key& key) const {
    return std::max(catalog_.commits.sync_for_key(key.hash), expiry_sync_);
  }

  Key prepare(std::string_view bytes) const { return catalog_.key(bytes); }

  /// Each takes up to kMaxPrefetchedKeys keys. The second reads their buckets, for the records that
  /// may be theirs.
  void prefetch_buckets(std::span<const Hash> hashes);
  void prefetch_records(std::span<const Hash> hashes);

  /// The key's item, or null. Takes no lock. To change a key, make a LockedKey.
  ///
  /// Without `loads_value`, the `value` of a large item is left empty.
  const Item* find(const Key& key, bool loads_value = true) {
    for (;;) {
      const Reference reference = catalog_.find_item(key);
      if (reference == kNoReference) return miss(Miss::absent);
      const Record record = catalog_.segments().record(reference);
      if (!catalog_.verify(reference)) return miss(Miss::absent);
      if (take_if_visible(reference, record) == nullptr) return nullptr;
      if (record.kind() == RecordKind::item || !loads_value ||
          (gather_pieces(key, record) && verify_pieces())) {
        return &item_;
      }
      // Pieces go only after their item, so either the value was replaced or it is damaged.
      if (catalog_.find_owner(key, record.large_value().id) != kNoReference) {
        return miss(Miss::absent);
      }
    }
  }
  Miss last_miss() const { return last_miss_; }

  /// How much of large values it has checked or written, which is what makes a batch long.
  std::size_t large_bytes() const { return large_bytes_; }

  /// Counts as a use of the item, which spares it from eviction for a while.
  void note_read(const Key& key, Reference item) {
    catalog_.access_levels.note_read(item);
    session_.reads_.note(key.hash, now_);
  }
  ItemDetails details_of(const Key& key, const Item& item) const {
    return catalog_.details_of(key, item.reference);
  }

  /// Visits the items in a bounded part of the index, without the values of large ones. Returns
  /// where to go on, or nothing at the end. A whole scan, over any number of
  /// batches, meets each key that was there throughout; twice, perhaps, if the index is resized.
  std::optional<IndexCursor> scan(IndexCursor cursor,
                                  const std::function<void(const Key&, const Item&)>& visit);

  /// Hides, at `deadline`, every item stored until then. Requires that no key is locked.
  [[nodiscard]] WriteStatus flush_all(UnixTime deadline);

  /// Hides every item whose key starts with `prefix`. Requires that no key is locked.
  [[nodiscard]] WriteStatus flush_prefix(std::string_view prefix);

  /// Once a command is done or given up. Requires that no key is locked.
  void end_write(PendingWrite& pending) {
    pending.waiting_since.reset();
    pending.waiting_for_quota_since.reset();
    if (pending.staged) discard_staged(pending);
  }

 private:
  friend class LockedKey;

  const Item* miss(Miss reason) {
    last_miss_ = reason;
    return nullptr;
  }

  const Item* take_if_visible(Reference reference, Record record) {
    if (record.has_expired(now_)) return miss_expired(record);
    if (catalog_.is_flushed(record)) return miss(Miss::flushed);
    describe(reference, record);
    return &item_;
  }

  void describe(Reference reference, Record record) {
    const std::string_view value = record.value();
    const bool is_inline = record.kind() == RecordKind::item;
    item_ = {.client_flags = record.client_flags(),
             .expiry = record.expiry(),
             .cas = record.cas(catalog_.log.cas_ids()),
             .value_bytes = is_inline ? value.size() : record.large_value().total_bytes,
             .value = {&inline_value_, is_inline ? 1U : 0U},
             .staleness = record.staleness(),
             .reference = reference};
    inline_value_ = value;
  }

  const Item* miss_expired(Record record);
  bool gather_pieces(const Key& key, Record item);
  void prefetch_pieces(const Key& key, const LargeValue& value, std::uint32_t first);
  bool verify_pieces();
  void discard_staged(PendingWrite& pending);
  void discard_staged_locked(const Key& key, PendingWrite& pending);
  void end_staging(PendingWrite& pending);
  LogHead& head() const { return session_.head_; }

  Session& session_;
  Catalog& catalog_;
  UnixTime now_ = 0;
  UnixTime clock_lead_ = 0;
  SyncNumber expiry_sync_ = 0;
  std::optional<EpochGuard> epoch_;
  std::string_view inline_value_;
  Item item_;
  std::size_t large_bytes_ = 0;
  Miss last_miss_ = Miss::absent;
};

}  // namespace stillcached
