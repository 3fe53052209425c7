/// The catalog joins the log and the index: it finds a key's current record, and owns the locks,
/// rules and accounting that a change of that record involves. The request path, the cleaner and
/// recovery all work through it. They make their changes with the functions in commit.h.
///
/// The index holds items under the hash of their key. It also holds each piece of a large value,
/// under a hash of key, run id and piece number. So no record holds a reference, and the cleaner
/// moves a piece like any other record. A piece is guarded by the lock of its item's key.
#pragma once

#include <cstring>
#include <mutex>
#include <optional>
#include <span>
#include <string_view>

#include "core/base/counter.h"
#include "core/catalog/access_levels.h"
#include "core/catalog/access_times.h"
#include "core/catalog/cas_offset.h"
#include "core/catalog/change_listener.h"
#include "core/catalog/flush_all_rule.h"
#include "core/catalog/group_commit.h"
#include "core/catalog/index_health.h"
#include "core/catalog/index_refusals.h"
#include "core/catalog/item_details.h"
#include "core/catalog/key_locks.h"
#include "core/catalog/large_writes.h"
#include "core/catalog/prefix_rules.h"
#include "core/catalog/quota.h"
#include "core/catalog/removal_history.h"
#include "core/catalog/space_waiters.h"
#include "core/index/index.h"
#include "core/log/log.h"
#include "core/tier/tier_pages.h"

namespace stillcached {

/// A key of 1 to kMaxKeyBytes bytes, and its hash. The hash is seeded for each pool, so it is valid
/// only in the pool whose catalog made it.
struct Key {
  std::string_view bytes;
  Hash hash = 0;
};

/// Compares keys of 16 to 32 bytes inline. For most keys, a call of memcmp would cost more than the
/// comparison itself.
inline bool is_same_key(std::string_view one, std::string_view other) {
  constexpr std::size_t kEndBytes = 16;
  if (one.size() != other.size()) return false;
  if (one.size() < kEndBytes || one.size() > 2 * kEndBytes) return one == other;
  const auto is_same_at = [&](std::size_t offset) {
    return std::memcmp(&one[offset], &other[offset], kEndBytes) == 0;
  };
  return is_same_at(0) && is_same_at(one.size() - kEndBytes);
}

inline RecordFields tombstone_of(const Key& key) {
  return {.kind = RecordKind::tombstone, .key = key.bytes};
}

struct ServingOptions {
  WhenFull when_full = WhenFull::evict;
  Durability durability = Durability::periodic;
  std::size_t session_count = 1;    ///< how many are expected; more may be opened
  std::size_t max_value_bytes = 0;  ///< the largest value that a client may store, if known
};

/// Owns the log, the index and their shared state, for one open pool.
///
/// Thread-safe. Every function that accesses the index must be called inside an epoch, and may
/// throw IndexDamage.
class Catalog final : private ReferenceHasher {
 public:
  /// Requires that the pool's metadata is undamaged. Does not open the index: recovery decides how
  /// to open it.
  Catalog(const Pool& opened_pool, const Clock& time, const ServingOptions& options);

  /// Requires a single thread. IndexStart::empty requires that `drop_index` came before.
  void open_index(std::string_view engine, IndexStart start, ExpectedSize expected = {});
  /// Frees whatever index the pool has, and returns its size. Requires a single thread.
  std::size_t drop_index();
  IndexContext index_context();
  Index& index() { return *index_; }
  Segments& segments() { return log_.segments(); }

  /// See ServingOptions.
  std::size_t max_value_bytes() const { return max_value_bytes_; }
  bool may_evict() const { return free_extents_.when_full() == WhenFull::evict; }

  /// Call this after an event other than a write that may have freed space, such as a flush_all or
  /// flush_prefix, so that writers are not refused on the basis of an outdated result.
  void note_room_made() {
    space_waiters_.note_garbage();
    quota_.ask_for_measurement();
  }

  /// The bytes that the items and the index may take together: the pool's budget, unless
  /// `set_limit` has lowered it.
  std::size_t limit_bytes() const {
    return pool_.budget_bytes() - free_extents_.unwanted() * pool_.extent_bytes();
  }

  /// Changes the limit until the next start. Requires that `bytes` is at most the pool's budget.
  void set_limit(std::size_t bytes);
  /// The lowest workable limit: the size of the index, plus the room that the cleaner needs to work
  /// in.
  std::size_t least_limit_bytes() const;
  /// Applies the requested limit, but raises it to `least_limit_bytes` if that is higher. The
  /// cleaner calls this, since the index may have grown.
  void keep_limit_workable();

  Key key(std::string_view bytes) const {
    return {bytes, hash_bytes(bytes.data(), bytes.size(), hash_seed_)};
  }
  static Hash piece_hash(const Key& key, Sequence run_id, std::uint32_t number);
  /// The hash under which the index holds `record`, whose key is `key`.
  static Hash index_hash(const Key& key, Record record) {
    return record.kind() == RecordKind::piece
               ? piece_hash(key, record.sequence(), record.piece_number())
               : key.hash;
  }

  /// Returns the key's record, or kNoReference. The record may be expired, damaged, or hidden by
  /// flush_all or flush_prefix.
  Reference find_item(const Key& key);
  Reference find_piece(const Key& key, Sequence run_id, std::uint32_t number);
  bool has_all_pieces(const Key& key, const LargeValue& value);

  /// Like Segments::is_intact, but also counts a damaged record in `damage_found`.
  bool verify(Reference reference) {
    if (segments().is_intact(reference)) return true;
    count_damage();
    return false;
  }
  void count_damage() { damage_found_.add(); }
  std::uint64_t damage_found() const { return damage_found_.value(); }

  bool is_covered_by_rule(Record record) const {
    return flush_all_rule_.covers(record.sequence()) || prefix_rules_.covers(record);
  }
  /// Whether this is a stub whose value the tier no longer has.
  bool is_dropped(Record item) const {
    return item.kind() == RecordKind::stub && tier_pages_.is_dropped(item);
  }
  bool is_visible(Record item, UnixTime now) const {
    return !item.has_expired(now) && !is_covered_by_rule(item) && !is_dropped(item);
  }

  ItemDetails details_of(const Key& key, Reference item) const;

  /// The key's record if it is the large item that has the run `run_id`, or kNoReference.
  Reference find_owner(const Key& key, Sequence run_id);

  /// Whether so many keys have exactly this hash that neither growing nor replacing the index would
  /// make room for another.
  bool collides(Hash hash);

  /// Whether any entry of the index points into `extent`. Scans the whole index, and opens its own
  /// epochs to do so.
  bool index_reaches_into(ExtentId extent, EpochParticipant& participant);

  /// Removes the pieces of a large value from the index. Requires the key's lock. It notes
  /// IndexDamage instead of throwing it, because the caller's change to the item has already been
  /// made.
  void remove_pieces(const Key& key, const LargeValue& value);
  /// The same for the first pieces of one run.
  void remove_pieces(const Key& key, Sequence run_id, std::uint32_t piece_count);

  /// Accounts for an intact record that has been removed from the index or replaced in it. Requires
  /// the key's lock.
  void note_dead(Reference reference) {
    const Record record = segments().record(reference);
    if (segments().note_dead(reference) && record.kind() == RecordKind::stub)
      tier_pages_.remove(record, segments().expiry_class(reference));
    space_waiters_.note_garbage();
  }

  /// Stores the size of the largest value in the root, for the QuotaMeter of the next start. It may
  /// be lowered only once all items have been counted.
  void record_largest_value(bool may_lower);

  /// May be null.
  ChangeListener* change_listener() const { return change_listener_; }
  /// Requires that the caller holds no key lock. The former listener must outlive the store's
  /// threads.
  void set_change_listener(ChangeListener* listener) {
    const KeyLocks::GuardAll writers(locks_);
    change_listener_ = listener;
  }
  /// Tells the listener, which must exist, that this item was removed. Requires the key's lock.
  void report_removal(const Key& key, Record item);

  // The parts, for the rest of core/. The server has no need of them: see Store.
  const Pool& pool() const { return pool_; }
  PoolClock& clock() { return clock_; }
  Epochs& epochs() { return epochs_; }
  FreeExtents& free_extents() { return free_extents_; }
  Log& log() { return log_; }
  GroupCommit& group_commit() { return group_commit_; }
  CasOffset& cas_offset() { return cas_offset_; }
  KeyLocks& locks() { return locks_; }
  FlushAllRule& flush_all_rule() { return flush_all_rule_; }
  PrefixRules& prefix_rules() { return prefix_rules_; }
  AccessLevels& access_levels() { return access_levels_; }
  AccessTimes& access_times() { return access_times_; }
  RemovalHistory& removals() { return removals_; }
  TierPages& tier_pages() { return tier_pages_; }
  LargeWrites& large_writes() { return large_writes_; }
  /// Used only with -M.
  Quota& quota() { return quota_; }
  SpaceWaiters& space_waiters() { return space_waiters_; }
  IndexRefusals& index_refusals() { return index_refusals_; }
  IndexHealth& index_health() const { return index_health_; }
  IndexSpace& index_space() { return *index_space_; }

 private:
  void hash_all(std::span<const Reference> references, std::span<Hash> hashes) const override;

  const Pool& pool_;
  const std::size_t max_value_bytes_;
  PoolClock clock_;
  Epochs epochs_;
  FreeExtents free_extents_;
  TierPages tier_pages_;
  Log log_;
  GroupCommit group_commit_;
  CasOffset cas_offset_{pool_, log_};
  ChangeListenerSlot change_listener_{nullptr};
  KeyLocks locks_;
  FlushAllRule flush_all_rule_;
  PrefixRules prefix_rules_;
  AccessLevels access_levels_;
  AccessTimes access_times_;
  RemovalHistory removals_;
  LargeWrites large_writes_;
  Quota quota_;
  SpaceWaiters space_waiters_;
  IndexRefusals index_refusals_;
  SharedCounter damage_found_;
  mutable IndexHealth index_health_;
  std::optional<IndexSpace> index_space_;
  const std::uint64_t hash_seed_;
  const Segments& segments_;
  std::mutex largest_value_mutex_;
  std::mutex limit_mutex_;
  std::size_t wanted_limit_bytes_ = pool_.root().allowed_extents * pool_.extent_bytes();
  Doorbell resize_wanted_;
  std::optional<Index> index_;
};

}  // namespace stillcached
