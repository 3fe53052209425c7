#pragma once

#include <cstddef>
#include <functional>
#include <optional>

#include "core/catalog/segment_walk.h"
#include "core/cleaner/cleaner_counters.h"
#include "core/cleaner/eviction_policy.h"
#include "core/cleaner/plan.h"

namespace stillcached {

/// Empties one segment at a time, by moving or evicting its records, and frees it. For the
/// cleaner's thread.
///
/// The log alone must be enough to rebuild the store. So the newest record of a key (a tombstone,
/// or an item that expires or is evicted) may be dropped only if no older record of that key can
/// remain in the log. Otherwise a tombstone with the same sequence number is written in its place.
class SegmentCleaner {
 public:
  SegmentCleaner(Catalog& catalog, EpochParticipant& participant, CleanerCounters& counters)
      : catalog_(catalog), participant_(participant), counters_(counters) {}

  /// Empties and frees the victim. Syncs.
  ///
  /// Calls `find_room`, outside any epoch, when there is no room for a copy. If that returns false,
  /// `clean` returns false too, and the segment stays in the log, partly emptied.
  bool clean(const Victim& victim, const std::function<bool()>& find_room);

  /// Deletes the expired large items in this segment. That turns their pieces, which lie in other
  /// segments, into garbage.
  void remove_expired_large_items(ExtentId extent);

  // Two steps of `clean`, for a Demotion.
  /// Seals the segment, and records how far its cleaning has got.
  void begin(ExtentId extent, Cleaning stage);
  /// Copies a live record to the copy head. Returns false if there is no room. Requires the key's
  /// lock.
  bool move(const WalkedRecord& walked, AccessLevel level);

  void set_eviction_listener(EvictionListener* listener) { eviction_listener_ = listener; }

 private:
  // Each returns false, having changed nothing, if it finds no room.
  bool dispose_of(const WalkedRecord& walked);
  bool dispose_of_piece(const WalkedRecord& walked, KeyLocks::Guard& lock);
  bool forget_item(const WalkedRecord& walked);
  bool carry_tombstone(const WalkedRecord& walked);

  AccessLevel level_of_pieces(Reference owner) const;
  std::optional<AccessLevel> spare(const WalkedRecord& walked, Record item, AccessLevel level);
  void report_spared(const Key& key);
  void erase_damaged(Reference reference);
  bool may_hide_older_records(Record record) const;
  Append reserve_tombstone(const Key& key);
  void remove_without_trace(const Key& key, Reference item);
  Removal cause_of_removal(Record item) const;
  void count_removal(const Key& key, Reference item);

  Catalog& catalog_;
  EpochParticipant& participant_;
  CleanerCounters& counters_;
  EvictionPolicy eviction_policy_{catalog_.pool().budget_bytes()};
  EvictionListener* eviction_listener_ = nullptr;

  // The state of the segment that is being cleaned.
  bool evicts_ = false;
  bool has_evicted_ = false;
  Era victim_era_ = 0;
  Era oldest_item_era_ = 0;
  UnixTime now_ = 0;
};

}  // namespace stillcached
