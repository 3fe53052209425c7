#pragma once

#include <array>
#include <functional>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "core/item_reader.h"
#include "core/locked_key.h"
#include "core/paging/residency_check.h"
#include "core/pending_request.h"
#include "core/store.h"
#include "core/tier_fetch.h"

namespace stillcached {

/// What one thread needs in order to use a Store: its head of the log, and the state that its
/// batches reuse. Each worker opens one session, and runs all its batches on it. Not thread-safe.
class Session {
 public:
  explicit Session(Store& store) : Session(store, store.catalog(), store.next_session_number()) {}

 private:
  friend class Batch;

  Session(Store& store, Catalog& catalog, std::size_t number)
      : head_(catalog.log().writer_head(number)),
        reads_(catalog.access_times().reads_of(number)),
        participant_(catalog.epochs()),
        reader_(catalog),
        residency_(catalog),
        page_reader_(store.page_reader()) {
    if (Tier* tier = store.tier()) tier_fetch_.emplace(*tier, reader_, head_);
  }

  LogHead& head_;
  AccessTimes::Reads& reads_;
  EpochParticipant participant_;
  ItemReader reader_;
  ResidencyCheck residency_;
  PageReader& page_reader_;
  std::optional<TierFetch> tier_fetch_;
  std::vector<Reference> scanned_;
  std::size_t scanned_entries_ = 0;
};

/// The interface through which commands read and change the store. A batch is a run of requests
/// that share one epoch and one reading of the clock. Not thread-safe. A session has one batch at a
/// time, and must end it before it waits for anything.
///
/// To overlap cache misses, `prepare` a window of keys, prefetch their buckets, then their records,
/// and only then look them up.
///
/// No reply may be sent until the batch has ended or `await_durability` has returned: on DAX, only
/// then is everything that the batch found or did durable. Under Durability::always the reply must
/// also wait for the sync that `sync_for` returns.
///
/// A call that throws IndexDamage has changed nothing. Call `note_index_damage`, and try again in a
/// later batch.
class Batch {
 public:
  static constexpr std::size_t kMaxPrefetchedKeys = ItemReader::kMaxPrefetchedKeys;

  explicit Batch(Session& session);
  Batch(const Batch&) = delete;
  Batch& operator=(const Batch&) = delete;
  ~Batch();

  UnixTime now() const { return reader_.now(); }
  /// How far the pool's time is ahead of the system clock. See Moment::lead.
  UnixTime clock_lead() const { return clock_lead_; }
  UnixTime system_time() const { return now() - clock_lead_; }

  // Reading.

  Key prepare(std::string_view bytes) const { return catalog_.key(bytes); }

  /// Each takes up to kMaxPrefetchedKeys hashes. Call `prefetch_records` some time after
  /// `prefetch_buckets`, so that the buckets have reached the processor's cache.
  void prefetch_buckets(std::span<const Hash> hashes) { reader_.prefetch_buckets(hashes); }
  void prefetch_records(std::span<const Hash> hashes) {
    std::array<Reference, kMaxPrefetchedKeys> candidates{};
    find_candidates(hashes, candidates);
  }

  void prefetch_lock(const Key& key) const { catalog_.locks().prefetch_stripe(key.hash); }

  /// Like `prefetch_records`, but keeps each hash's candidate (see ItemReader), so that the index
  /// need not be searched again. Neither throws: a candidate that cannot be had is kNoCandidate.
  void find_candidates(std::span<const Hash> hashes, std::span<Reference> candidates);
  Reference find_candidate(const Key& key);
  static constexpr Reference kNoCandidate = 1;

  /// Calls `use(const SmallItem&)` if the candidate is that of such an item, and counts the read if
  /// that returns true. Otherwise it returns false, and the request needs `find`.
  ///
  /// The read has taken effect when the candidate was found, which must be in this batch. So a
  /// client's earlier requests must all have taken effect before that.
  template <typename Use>
  bool read_small_item(const Key& key, Reference candidate, Use use) {
    if (!reader_.read_small_item(key, candidate, use)) return false;
    note_read(key, candidate);
    return true;
  }

  /// Sets `last_miss` for a key whose candidate is kNoReference.
  void note_absence() { reader_.note_absence(); }

  /// Returns true if a request for `key` would wait for the disk. Its pages are then being read,
  /// and it should be parked until `pending` is no longer reading. Requires that no key lock is
  /// held.
  [[nodiscard]] bool must_read(const Key& key, const ValueAccess& access, PendingRequest& pending) {
    return session_.residency_.is_needed(access) && submit_read(key, access, pending);
  }
  /// While this is false, only a request that loads a large value needs to call `must_read`.
  bool expects_page_misses() const { return session_.residency_.expects_misses(); }

  /// Call this before each attempt at a request that loads the key's value. If that lies in the
  /// tier, it returns `must_read` until it has arrived, and then makes it available to the next
  /// lookup. An item whose value cannot be read is erased. Requires that no key lock is held.
  [[nodiscard]] RequestStatus fetch(const Key& key, PendingRequest& pending) {
    return session_.tier_fetch_ ? session_.tier_fetch_->fetch(key, pending) : RequestStatus::done;
  }
  /// Like `fetch`, but changes nothing: it neither erases an item nor moves its value to the pool.
  [[nodiscard]] IoOutcome read_from_tier(const Key& key, PendingRequest& pending) {
    return session_.tier_fetch_ ? session_.tier_fetch_->read(key, pending) : IoOutcome::done;
  }
  /// After `fetch` has returned `must_read`, starts the read that a later request of the connection
  /// will need, if any. Returns false once no more may be started.
  bool fetch_ahead(const Key& key, PendingRequest& pending) {
    return session_.tier_fetch_ && session_.tier_fetch_->fetch_ahead(key, pending);
  }

  /// The key's item, or null. Takes no lock. Without `loads_value`, the `value` of a large item or
  /// a stub is left empty. With it, this may throw ValueInTier.
  const Item* find(const Key& key, bool loads_value = true) {
    return reader_.find(key, loads_value);
  }
  Miss last_miss() const { return reader_.last_miss(); }
  /// After a miss of `key`, tells what became of its last item. Returns nothing if it never had
  /// one, or if that is not remembered. Only the keys of `remembered_keys` are.
  std::optional<Removal> explain_miss(const Key& key) const;
  SpatialSample remembered_keys() const { return catalog_.removals().sample(); }

  /// Counts as a use of the item, which spares it from eviction for a while.
  void note_read(const Key& key, Reference item) {
    catalog_.access_levels().note_read(item);
    session_.reads_.note(key.hash, now());
  }
  ItemDetails details_of(const Key& key, const Item& item) const {
    return catalog_.details_of(key, item.reference);
  }

  /// One step of a scan: visits the items in a bounded part of the index, without loading the
  /// values of large items. Returns the cursor for the next step, or nothing at the end. A whole
  /// scan may take any number of batches. It visits each key that existed throughout, and may visit
  /// a key twice if the index is resized. `visit` may lock its key.
  std::optional<IndexCursor> scan(IndexCursor cursor,
                                  const std::function<void(const Key&, const Item&)>& visit);
  /// Like `scan`, but reads only one in `stride` of the index's entries, which is a power of two.
  /// A large value is likelier to be met than a small one, since each of its pieces is an entry
  /// too: `visit` gets the item then as well, with the length of the piece, or else with zero.
  using SampleVisitor = std::function<void(const Key&, const Item&, std::size_t piece_bytes)>;
  std::optional<IndexCursor> sample(IndexCursor cursor, std::size_t stride,
                                    const SampleVisitor& visit);
  /// A scan must start over when this has changed.
  std::uint64_t index_rebuilds() const { return catalog_.index_health().rebuilds(); }

  // Writing. Each of these requires that the caller holds no key lock.

  /// Locks a key so that it can be changed. `pending` belongs to the command, which passes the same
  /// one each time it is retried.
  LockedKey lock(const Key& key, PendingRequest& pending) {
    return {reader_, session_.head_, key, pending};
  }

  /// Resets `pending`, and discards the pieces of an unfinished large value. Call it once the
  /// command has finished or has been abandoned.
  void end_request(PendingRequest& pending) {
    pending.waiting_since.reset();
    pending.waiting_for_quota_since.reset();
    if (pending.staged) discard_staged(pending);
    if (pending.read_count > 0 || pending.tier_read) forget_reads(pending);
  }

  /// Hides, at `deadline`, every item stored until then.
  [[nodiscard]] RequestStatus flush_all(UnixTime deadline);
  /// Hides every item whose key starts with `prefix`.
  [[nodiscard]] RequestStatus flush_prefix(std::string_view prefix);

  /// When a delayed flush_all is due, or kNever.
  UnixTime flush_deadline() const { return catalog_.flush_all_rule().deadline(); }
  /// These two are for a replica, to take over what its primary has.
  void set_flush_deadline(UnixTime deadline) { catalog_.flush_all_rule().set_deadline(deadline); }
  void advance_time(UnixTime time) { catalog_.clock().advance_to(time); }

  // When a reply may be sent.

  /// Returns once the store's ChangeListener knows of every change that the batch has seen of this
  /// key, or of any key. Requires that the caller holds no key lock.
  void await_report(const Key& key) const { catalog_.locks().await_holder(key.hash); }
  void await_all_reports() const {
    for (Hash stripe = 0; stripe < KeyLocks::kStripeCount; ++stripe)
      catalog_.locks().await_holder(stripe);
  }

  /// On DAX, waits until everything that the batch has found or done so far is durable, so that
  /// replies can be sent before the batch ends. Requires that the caller holds no key lock.
  void await_durability() const;

  /// Whether replies must wait for syncs. If so, each `sync_for` function returns the number of the
  /// sync that makes durable all that a command has done or seen. Call it after the command has
  /// run. `sync_for_flushes` is for flush_all and flush_prefix.
  bool holds_replies() const { return catalog_.group_commit().holds_replies(); }
  SyncNumber sync_for(const Key& key) const {
    return std::max(catalog_.group_commit().sync_for_key(key.hash), reader_.expiry_sync());
  }
  SyncNumber sync_for_flushes() const { return catalog_.group_commit().sync_for_rules(); }
  SyncNumber sync_for_scan() const { return catalog_.group_commit().sync_for_everything(); }

  /// The bytes of large values that this batch has verified or written. That work is what makes a
  /// batch take long.
  std::size_t large_bytes() const { return reader_.large_bytes(); }

  /// Asks the cleaner's thread to rebuild the index. New batches wait while it does.
  void note_index_damage() { catalog_.index_health().note_damage(); }

 private:
  template <typename Visit>
  std::optional<IndexCursor> scan_records(IndexCursor cursor, std::size_t stride, Visit visit);
  bool is_visible_item(Reference reference, Record record);
  bool submit_read(const Key& key, const ValueAccess& access, PendingRequest& pending);
  static void forget_reads(PendingRequest& pending);
  void discard_staged(PendingRequest& pending);

  Session& session_;
  Catalog& catalog_;
  ItemReader& reader_;
  UnixTime clock_lead_ = 0;
  std::optional<EpochGuard> epoch_;
};

}  // namespace stillcached
