#pragma once

#include <cstdint>
#include <deque>
#include <unordered_set>

#include "core/batch.h"
#include "protocol/byte_buffer.h"
#include "server/replication/coordination/node.h"
#include "server/replication/stream/hash_set.h"
#include "server/replication/stream/item_entries.h"

namespace stillcached::replication {

/// What each entry means to a replica's store. Not thread-safe.
///
/// A key is *unverified* if the replica had its item before the walk, and has not learnt since that
/// the primary has the same. Every other item is the primary's, as of the applied position. So a
/// change to a part of an item is applied only to such an item, and at the end of the walk the
/// unverified ones are those that the primary does not have.
class Applier {
 public:
  /// Unless it `may_evict`, an item that does not fit ends the link, except in a repeatable walk.
  explicit Applier(bool may_evict) : may_evict_(may_evict) {}

  HashSet& unverified() { return unverified_; }
  /// Call this before each walk. If `is_repeatable`, another will follow if items find no room.
  void begin_walk(bool is_repeatable) {
    has_walk_ended_ = false;
    is_walk_repeatable_ = is_repeatable;
  }
  bool is_walk_repeatable() const { return is_walk_repeatable_; }
  void forbid_repeat() { is_walk_repeatable_ = false; }

  /// `key` is the entry's, if it has one. Any result but `done` asks for the same call in a later
  /// batch. Throws StreamError, and whatever a Batch throws.
  RequestStatus apply(Batch& batch, const wire::Entry& entry, const Key& key);
  /// Erases the item of an unverified key, after the walk. Its result is like that of `apply`.
  RequestStatus drop(Batch& batch, const Key& key);

  /// Belongs to the entry that is being applied.
  PendingRequest& pending() { return pending_; }

  /// How far the stream counts as applied.
  Position position() const { return deferred_.empty() ? position_ : deferred_.front().position; }
  std::uint64_t compared_digests() const { return compared_digests_; }
  bool has_walk_ended() const { return has_walk_ended_; }
  /// The keys to ask the primary for. The caller takes them out.
  protocol::ByteBuffer& asks() { return asks_; }
  /// How many items were not stored, for lack of room.
  std::uint64_t refused_items() const { return refused_items_; }

 private:
  /// A change whose item had to be asked for. It counts as applied once that many answers have
  /// come.
  struct Deferred {
    Position position;  ///< before the change
    std::uint64_t answers;
  };

  RequestStatus apply_kind(Batch& batch, const wire::Entry& entry, const Key& key);
  RequestStatus put(Batch& batch, const wire::Entry& entry, const Key& key);
  RequestStatus change_part(Batch& batch, const wire::Entry& entry, const Key& key);
  RequestStatus compare(Batch& batch, const wire::Entry& entry, const Key& key);
  RequestStatus spare(Batch& batch, const Key& key);
  RequestStatus erase(LockedKey& locked, const Key& key);
  RequestStatus after_write(RequestStatus status, LockedKey& locked, const Key& key);
  void defer(const Key& key);
  void note_answer(const Key& key);
  void ask_for(const Key& key);
  void ask_if_there_is_room(const Key& key);

  const bool may_evict_;
  HashSet unverified_;
  PendingRequest pending_;
  bool has_begun_ = false;
  bool has_walk_ended_ = false;
  bool is_walk_repeatable_ = false;
  Position position_ = 0;
  std::uint64_t compared_digests_ = 0;
  /// A key is not asked for again meanwhile, since its answer comes later in the stream anyway.
  std::unordered_set<Hash> unanswered_;
  std::uint64_t answers_ = 0;
  std::deque<Deferred> deferred_;
  std::uint64_t refused_items_ = 0;
  protocol::ByteBuffer asks_;
};

}  // namespace stillcached::replication
