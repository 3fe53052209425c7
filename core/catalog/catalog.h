/// The log and the index as one: which record is a key's, and what it takes to change that. The
/// request path, the cleaner and recovery all work through it.
///
/// The index holds items under the hash of their key. It also holds each piece of a large value,
/// under a hash of key, value id and piece number. So no record holds a reference, and the cleaner
/// moves a piece like any other record. A piece is guarded by the lock of its item's key.
#pragma once

#include <mutex>
#include <optional>
#include <span>
#include <string_view>

#include "core/base/counter.h"
#include "core/catalog/access_levels.h"
#include "core/catalog/access_times.h"
#include "core/catalog/flush_rule.h"
#include "core/catalog/group_commit.h"
#include "core/catalog/index_health.h"
#include "core/catalog/index_refusals.h"
#include "core/catalog/item_details.h"
#include "core/catalog/key_locks.h"
#include "core/catalog/large_writes.h"
#include "core/catalog/prefix_rules.h"
#include "core/catalog/quota.h"
#include "core/catalog/space_waiters.h"
#include "core/index/index.h"
#include "core/log/log.h"

namespace stillcached {

/// From 1 to kMaxKeyBytes bytes, with their hash in one pool.
struct Key {
  std::string_view bytes;
  Hash hash = 0;
};

inline RecordFields tombstone_of(const Key& key) {
  return {.kind = RecordKind::tombstone, .key = key.bytes};
}

struct CatalogOptions {
  WhenFull when_full = WhenFull::evict;
  Durability durability = Durability::periodic;
  std::size_t session_count = 1;    ///< how many are expected; more may be opened
  std::size_t max_value_bytes = 0;  ///< that a client may store, if that is known
};

/// Thread-safe. Whatever reaches the index is called inside an epoch, and may throw IndexDamage.
class Catalog final : private ReferenceHasher {
 public:
  /// Requires sound metadata. The index is not open yet: recovery decides how to open it.
  Catalog(const Pool& opened_pool, const Clock& time, const CatalogOptions& options);

  /// Requires a single thread. IndexStart::empty requires that `drop_index` came before.
  void open_index(std::string_view engine, IndexStart start, ExpectedSize expected = {});
  /// Frees whatever index the pool has, and returns its size. Requires a single thread.
  std::size_t drop_index();
  IndexContext index_context();
  Index& index() { return *index_; }
  Segments& segments() { return log.segments(); }

  bool may_evict() const { return free_extents.when_full() == WhenFull::evict; }

  /// After something other than a write that may have made room, such as a flush.
  void note_room_made() {
    space_waiters.note_garbage();
    quota.ask_for_measurement();
  }

  /// What items and index may take: the pool's budget, unless that was lowered.
  std::size_t limit_bytes() const {
    return pool.budget_bytes() - free_extents.unwanted() * pool.extent_bytes();
  }

  /// Until the next start. Requires no more than the pool's budget.
  void set_limit(std::size_t bytes);
  /// The index cannot be made to shrink, and the cleaner needs room to work in.
  std::size_t least_limit_bytes() const;
  /// For the cleaner: the limit gives way when the index grows into it.
  void keep_limit_workable();

  Key key(std::string_view bytes) const {
    return {bytes, hash_bytes(bytes.data(), bytes.size(), hash_seed_)};
  }
  static Hash piece_hash(const Key& key, Sequence value_id, std::uint32_t number);
  /// The hash under which the index holds `record`, whose key is `key`.
  static Hash index_hash(const Key& key, Record record) {
    return record.kind() == RecordKind::piece
               ? piece_hash(key, record.sequence(), record.piece_number())
               : key.hash;
  }

  /// The key's record, which may be expired, flushed or damaged; or kNoReference.
  Reference find_item(const Key& key);
  Reference find_piece(const Key& key, Sequence value_id, std::uint32_t number);

  /// Like Segments::is_intact, and counts the damage.
  bool verify(Reference reference) {
    if (segments().is_intact(reference)) return true;
    damage_found.add();
    return false;
  }

  bool is_flushed(Record record) const {
    return flush_rule.covers(record.sequence()) || prefix_rules.covers(record);
  }
  bool is_visible(Record item, UnixTime now) const {
    return !item.has_expired(now) && !is_flushed(item);
  }

  ItemDetails details_of(const Key& key, Reference item) const;

  /// The key's record if it is the large item that has the value `value_id`, or kNoReference.
  Reference find_owner(const Key& key, Sequence value_id);

  /// Whether so many keys have this very hash that no index would take another.
  bool collides(Hash hash);

  /// Scans the whole index, in epochs of its own.
  bool index_reaches_into(ExtentId extent, EpochParticipant& participant);

  // What follows requires the key's lock.

  /// Removes an intact record from the index, and with a large item its pieces.
  void remove(const Key& key, Reference reference);
  /// Does not throw, since the write that it is part of is done.
  void remove_pieces(const Key& key, Sequence value_id, std::uint32_t piece_count);

  /// Removes an intact item, after writing a tombstone into the room that `append` has reserved.
  void bury(const Key& key, Reference reference, Append& append, Sequence sequence);

  /// Accounts for an intact record that the index has let go of.
  void note_dead(Reference reference) {
    segments().note_dead(reference);
    space_waiters.note_garbage();
  }

  const Pool& pool;
  const std::size_t max_value_bytes;
  PoolClock clock;
  Epochs epochs;
  FreeExtents free_extents;
  Log log;
  GroupCommit commits;
  KeyLocks locks;
  FlushRule flush_rule;
  PrefixRules prefix_rules;
  AccessLevels access_levels;
  AccessTimes access_times;
  LargeWrites large_writes;
  Quota quota;  ///< used only with -M
  SpaceWaiters space_waiters;
  IndexRefusals index_refusals;
  SharedCounter damage_found;
  mutable IndexHealth index_health;
  std::optional<IndexSpace> index_space;
  /// May be null. Changes only while the cleaner's thread does not run.
  EvictionListener* eviction_listener = nullptr;

 private:
  void hash_all(std::span<const Reference> references, std::span<Hash> hashes) const override;

  const std::uint64_t hash_seed_;
  const Segments& segments_;
  std::mutex limit_mutex_;
  std::size_t wanted_limit_bytes_ = pool.root().allowed_extents * pool.extent_bytes();
  Doorbell resize_wanted_;
  std::optional<Index> index_;
};

}  // namespace stillcached
