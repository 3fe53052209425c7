#pragma once

#include <algorithm>
#include <cstddef>
#include <exception>
#include <memory>
#include <span>
#include <string_view>
#include <vector>

#include "core/catalog/catalog.h"
#include "core/item.h"
#include "core/tier/tier_read.h"

namespace stillcached {

/// Why a lookup found no item. An item that has expired, is hidden by flush_all or flush_prefix, or
/// was dropped with its page of the tier, is soon removed from the index. From then on its key is
/// reported as `absent`, as is that of a damaged record.
enum class Miss { absent, expired, flushed, dropped };

/// Thrown by a lookup that needs a value from the tier which Batch::fetch has not brought. The
/// value has been moved since. Nothing has changed, and the request should run again.
struct ValueInTier : std::exception {};

/// The read path: looks up a key and returns the Item that a client may see, or notes why there is
/// none. It checks the record's checksum, its expiry and the rules of flush_all and flush_prefix,
/// and collects the pieces of a large value. Each Session has one reader, which its batches and
/// their LockedKeys use.
///
/// Not thread-safe. It holds one item at a time, the current item. Every call requires the batch's
/// epoch.
class ItemReader {
 public:
  /// Each key needs three cache lines, and a processor drops prefetches once about two dozen are
  /// outstanding.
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

  /// Takes up to kMaxPrefetchedKeys hashes, as does `find_candidates`.
  void prefetch_buckets(std::span<const Hash> hashes);

  /// Searches the index without reading a record. A hash's *candidate* is the first reference that
  /// the index offers for it, which is nearly always the key's. With kNoReference, the key has no
  /// item. `find_candidates` also prefetches the records.
  Reference find_candidate(Hash hash);
  void find_candidates(std::span<const Hash> hashes, std::span<Reference> candidates);

  /// If `candidate` is the key's record, and `find` would return it as a visible SmallItem, returns
  /// `use(const SmallItem&)`. Otherwise returns false.
  template <typename Use>
  bool read_small_item(const Key& key, Reference candidate, Use use) {
    const Segments& segments = catalog_.segments();
    if (!segments.is_within_bounds(candidate)) return false;
    const Record record = segments.record(candidate);
    if (!record.is_ordinary_item() || !is_same_key(record.key(), key.bytes) ||
        !segments.is_intact(candidate) || catalog_.is_covered_by_rule(record) ||
        record.has_expired(now_)) {
      return false;
    }
    return use(SmallItem{.value = record.value(),
                         .client_flags = record.client_flags(),
                         .expiry = record.expiry(),
                         .cas = record.cas(catalog_.log().cas_ids())});
  }

  void note_absence() { last_miss_ = Miss::absent; }

  /// The key's item, or null. Takes no lock. Without `loads_value`, the `value` of a large item or
  /// a stub is left empty.
  const Item* find(const Key& key, bool loads_value) {
    for (;;) {
      const Reference reference = catalog_.find_item(key);
      if (reference == kNoReference) return miss(Miss::absent);
      const Record record = catalog_.segments().record(reference);
      if (!catalog_.verify(reference)) return miss(Miss::absent);
      if (take_if_visible(reference, record) == nullptr) return nullptr;
      if (record.kind() == RecordKind::item || !loads_value) return &item_;
      if (record.kind() == RecordKind::stub) return load_fetched(record);
      const LargeRead read = load_large_value(key, record);
      if (read != LargeRead::replaced)
        return read == LargeRead::whole ? &item_ : miss(Miss::absent);
    }
  }

  /// Like `find`, for a writer that holds the key's lock and has already looked the key up.
  /// `intact` is the key's verified record, or kNoReference. Does not load a large value.
  const Item* take_under_lock(Reference intact) {
    if (intact == kNoReference) return miss(Miss::absent);
    const Record record = catalog_.segments().record(intact);
    // The item may have expired since this batch read the clock, and another worker may already
    // have told a client so. The batch's time is therefore advanced, so that neither this request
    // nor a later one in the batch finds the item.
    if (record.expiry() != kNever) {
      const UnixTime now = catalog_.clock().now();
      if (record.has_expired(now)) now_ = std::max(now_, now);
    }
    return take_if_visible(intact, record);
  }

  /// Makes an intact record the current item, whether or not a client may see it.
  const Item& take(Reference reference, Record record) {
    const std::string_view value = record.value();
    const bool is_inline = record.kind() == RecordKind::item;
    item_ = {.client_flags = record.client_flags(),
             .expiry = record.expiry(),
             .cas = record.cas(catalog_.log().cas_ids()),
             .value_bytes = is_inline ? value.size() : total_bytes_of(record),
             .value = ValueParts(&inline_value_, is_inline ? 1U : 0U),
             .staleness = record.staleness(),
             .reference = reference};
    inline_value_ = value;
    return item_;
  }

  /// Makes the bytes of `runs` the `value` of the current item, which is a large one. Returns false
  /// if a piece is missing, or if `verifies` is set and a piece is damaged.
  bool load_pieces(const Key& key, const LargeValue& runs, bool verifies);

  /// Makes a value that was read from the tier available to the next lookup. It stays in memory
  /// until `end_batch`, since a reply may be sent straight from it.
  void offer(std::shared_ptr<const TierRead> read) { fetched_.push_back(std::move(read)); }
  void end_batch() { fetched_.clear(); }
  /// Fills in the value of the current item, which is this stub. Throws ValueInTier.
  const Item* load_fetched(Record stub);

  const Item& item() const { return item_; }
  Miss last_miss() const { return last_miss_; }
  /// The sync after which no crash can bring back an item that this batch has found expired.
  SyncNumber expiry_sync() const { return expiry_sync_; }

  /// The bytes of large values that the batch has verified or written. That work is what makes a
  /// batch take long.
  std::size_t large_bytes() const { return large_bytes_; }
  void count_large_bytes(std::size_t bytes) { large_bytes_ += bytes; }

 private:
  enum class LargeRead { whole, damaged, replaced };

  const Item* miss(Miss reason) {
    last_miss_ = reason;
    return nullptr;
  }

  const Item* take_if_visible(Reference reference, Record record) {
    if (record.has_expired(now_)) return miss_expired(record);
    if (catalog_.is_covered_by_rule(record)) return miss(Miss::flushed);
    if (catalog_.is_dropped(record)) return miss(Miss::dropped);
    return &take(reference, record);
  }

  const Item* miss_expired(Record record);
  static std::size_t total_bytes_of(Record item);
  LargeRead load_large_value(const Key& key, Record item);
  void prefetch_pieces(const Key& key, const PieceRun& run, std::uint32_t first);

  Catalog& catalog_;
  UnixTime now_ = 0;
  Miss last_miss_ = Miss::absent;
  SyncNumber expiry_sync_ = 0;
  std::size_t large_bytes_ = 0;
  std::string_view inline_value_;
  Item item_;
  /// One entry for each piece of the large value that was read last.
  std::vector<std::string_view> pieces_;
  std::vector<Reference> piece_references_;
  std::vector<std::shared_ptr<const TierRead>> fetched_;
};

}  // namespace stillcached
