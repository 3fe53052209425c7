#pragma once

#include <algorithm>
#include <cstddef>
#include <span>
#include <string_view>
#include <vector>

#include "core/catalog/catalog.h"
#include "core/item.h"

namespace stillcached {

/// Why a key has no item. One that expired or was flushed is soon forgotten, and then `absent`.
enum class Miss { absent, expired, flushed };

/// Turns what the index holds for a key into the Item that a client may see, or into a Miss. It
/// checks the record against its checksum, its expiry and the flushes, and collects the pieces of a
/// large value. A session has one, which its batches and their locked keys use.
///
/// It holds one item at a time. Every call requires the batch's epoch.
class ItemReader {
 public:
  /// Each takes three lines, and a processor drops the prefetches past about two dozen at a time.
  static constexpr std::size_t kMaxPrefetchedKeys = 8;

  explicit ItemReader(Catalog& catalog) : catalog_(catalog) {}

  Catalog& catalog() const { return catalog_; }

  /// Forgets what the last batch has seen.
  void begin_batch(UnixTime now) {
    now_ = now;
    expiry_sync_ = 0;
    large_bytes_ = 0;
    last_miss_ = Miss::absent;
  }
  /// The time by which items expire.
  UnixTime now() const { return now_; }

  /// Each takes up to kMaxPrefetchedKeys keys. The second reads their buckets, for the records that
  /// may be theirs.
  void prefetch_buckets(std::span<const Hash> hashes);
  void prefetch_records(std::span<const Hash> hashes);

  /// The key's item, or null. Takes no lock. Without `loads_value`, the `value` of a large item is
  /// left empty.
  const Item* find(const Key& key, bool loads_value) {
    for (;;) {
      const Reference reference = catalog_.find_item(key);
      if (reference == kNoReference) return miss(Miss::absent);
      const Record record = catalog_.segments().record(reference);
      if (!catalog_.verify(reference)) return miss(Miss::absent);
      if (take_if_visible(reference, record) == nullptr) return nullptr;
      if (record.kind() == RecordKind::item || !loads_value || load_pieces(key, record, true)) {
        return &item_;
      }
      // Pieces go only after their item, so either the value was replaced or it is damaged.
      if (catalog_.find_owner(key, record.large_value().id) != kNoReference) {
        return miss(Miss::absent);
      }
    }
  }

  /// The same for a writer, who has the key's lock and has found this `intact` record, or none.
  const Item* take_under_lock(Reference intact) {
    if (intact == kNoReference) return miss(Miss::absent);
    const Record record = catalog_.segments().record(intact);
    // Since the batch read the clock, another worker may have said that the item is gone. Then no
    // later request of this batch may find it either.
    const UnixTime now = catalog_.clock().now();
    if (record.has_expired(now)) now_ = std::max(now_, now);
    return take_if_visible(intact, record);
  }

  /// Makes an intact record the item in hand, whether a client may see it or not.
  const Item& take(Reference reference, Record record) {
    const std::string_view value = record.value();
    const bool is_inline = record.kind() == RecordKind::item;
    item_ = {.client_flags = record.client_flags(),
             .expiry = record.expiry(),
             .cas = record.cas(catalog_.log().cas_ids()),
             .value_bytes = is_inline ? value.size() : record.large_value().total_bytes,
             .value = {&inline_value_, is_inline ? 1U : 0U},
             .staleness = record.staleness(),
             .reference = reference};
    inline_value_ = value;
    return item_;
  }

  /// Fills in the value of the large item in hand. False if a piece is gone or, if it `verifies`,
  /// is damaged.
  bool load_pieces(const Key& key, Record item, bool verifies);

  const Item& item() const { return item_; }
  Miss last_miss() const { return last_miss_; }
  /// The sync after which no crash can bring back an item that this batch has found expired.
  SyncNumber expiry_sync() const { return expiry_sync_; }

  /// How much of large values the batch has checked or written, which is what makes it long.
  std::size_t large_bytes() const { return large_bytes_; }
  void count_large_bytes(std::size_t bytes) { large_bytes_ += bytes; }

 private:
  const Item* miss(Miss reason) {
    last_miss_ = reason;
    return nullptr;
  }

  const Item* take_if_visible(Reference reference, Record record) {
    if (record.has_expired(now_)) return miss_expired(record);
    if (catalog_.is_flushed(record)) return miss(Miss::flushed);
    return &take(reference, record);
  }

  const Item* miss_expired(Record record);
  void prefetch_pieces(const Key& key, const LargeValue& value, std::uint32_t first);

  Catalog& catalog_;
  UnixTime now_ = 0;
  Miss last_miss_ = Miss::absent;
  SyncNumber expiry_sync_ = 0;
  std::size_t large_bytes_ = 0;
  std::string_view inline_value_;
  Item item_;
  /// Of the last large value that was read: one entry for each piece.
  std::vector<std::string_view> pieces_;
  std::vector<Reference> piece_references_;
};

}  // namespace stillcached
