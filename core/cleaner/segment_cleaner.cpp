#include "core/cleaner/segment_cleaner.h"

#include <algorithm>
#include <numeric>
#include <utility>

#include "core/catalog/commit.h"

namespace stillcached {

void SegmentCleaner::begin(ExtentId extent, Cleaning stage) {
  const Pool& pool = catalog_.pool();
  Segments& segments = catalog_.segments();
  catalog_.log().seal(extent);
  // From here on, the segment holds records that are gone from the index but stay in the log until
  // the segment is retired. So its state is recorded in the extent table: after a crash it is the
  // first to be cleaned, and a rebuild finishes its eviction before requests are served.
  pool.entry(extent).set_cleaning(std::max(pool.entry(extent).cleaning(), stage));
  pool.flush_row(extent);
  segments.syncs().note_metadata_change();
  segments.note_changed(extent);
}

bool SegmentCleaner::clean(const Victim& victim, const std::function<bool()>& find_room) {
  const Pool& pool = catalog_.pool();
  Segments& segments = catalog_.segments();
  begin(victim.extent, victim.evict ? Cleaning::evicting : Cleaning::compacting);
  now_ = catalog_.clock().now();
  evicts_ = victim.evict;
  has_evicted_ = false;
  victim_era_ = pool.owner(victim.extent).name;
  oldest_item_era_ = segments.oldest_item_era(victim.extent);
  if (evicts_) {
    eviction_policy_.begin_victim(
        pool.extent_bytes(), victim.favours_small_items ? catalog_.log().mean_new_item_bytes() : 0);
  }
  eviction_policy_.charge(victim.kept_bytes);
  SegmentReader reader(pool, victim.extent);
  const auto visit = [this](const WalkedRecord& walked) { return dispose_of(walked); };
  if (!walk_segment(catalog_, participant_, reader, visit, find_room)) return false;
  const bool is_damaged = !reader.gaps().empty();
  if (is_damaged) {
    catalog_.count_damage();
    for (const Stretch& gap : reader.gaps()) erase_damaged(pool.start_of(victim.extent) + gap.from);
    // The lost records may have hidden older ones. The damaged segment is the only evidence of that
    // and is about to be freed, so record the loss in the root.
    pool.root().lost_era =
        std::max<Era>(pool.root().lost_era, pool.entry(victim.extent).newest_era);
    pool.make_root_durable();
    if (ChangeListener* listener = catalog_.change_listener()) listener->note_unknown_loss();
  }

  // After this wait, no reader is left in the segment. Writers run inside epochs too, so every
  // record that replaced one of this segment's records is committed, and the sync will cover it.
  catalog_.epochs().wait_out();
  catalog_.access_levels().clear(victim.extent);
  segments.syncs().run();
  // The index slot of a record whose key is damaged cannot be found, and so cannot be erased. If
  // the extent were reused, that slot could come to point at a valid record, and keep it visible
  // after a delete. So the extent is quarantined instead.
  if (is_damaged && catalog_.index_reaches_into(victim.extent, participant_)) {
    segments.quarantine(victim.extent);
  } else {
    segments.retire(victim.extent);
  }
  counters_.segments_cleaned.add();
  return true;
}

/// Erases a damaged record from the index. That works only if the record's key is intact.
void SegmentCleaner::erase_damaged(Reference reference) {
  const std::optional<Record> record = catalog_.segments().record_within_bounds(reference);
  if (!record) return;
  const Key key = catalog_.key(record->key());
  const Hash hash = Catalog::index_hash(key, *record);
  const EpochGuard epoch(participant_);
  const KeyLocks::Guard lock(catalog_.locks(), key.hash);
  if (catalog_.index().holds(hash, reference)) catalog_.index().erase(hash, reference);
}

bool SegmentCleaner::dispose_of(const WalkedRecord& walked) {
  const auto& [reference, record, key, index_hash] = walked;
  if (record.kind() == RecordKind::tombstone) return carry_tombstone(walked);
  KeyLocks::Guard lock(catalog_.locks(), key.hash);
  if (!catalog_.index().holds(index_hash, reference)) return true;
  if (record.kind() == RecordKind::piece) return dispose_of_piece(walked, lock);

  if (!catalog_.is_visible(record, now_)) return forget_item(walked);
  const AccessLevel level = catalog_.access_levels().get(reference);
  if (!evicts_) return move(walked, level);
  const std::optional<AccessLevel> spared = spare(walked, record, level);
  if (spared) report_spared(key);
  return spared ? move(walked, *spared) : forget_item(walked);
}

bool SegmentCleaner::dispose_of_piece(const WalkedRecord& walked, KeyLocks::Guard& lock) {
  const Sequence run_id = walked.record.sequence();
  const Reference owner = catalog_.find_owner(walked.key, run_id);
  if (owner == kNoReference) {
    if (catalog_.large_writes().contains(run_id)) return move(walked, AccessLevel::cold);
    commit_removal(catalog_, walked.key, walked.reference);
    return true;
  }
  const Record item = catalog_.segments().record(owner);
  if (catalog_.is_visible(item, now_) &&
      (!evicts_ || spare(walked, item, level_of_pieces(owner)))) {
    if (evicts_ && walked.record.piece_number() == 0) report_spared(walked.key);
    return move(walked, AccessLevel::cold);
  }
  if (catalog_.is_covered_by_rule(item)) {
    remove_without_trace(walked.key, owner);
  } else {
    // The item's own record may lie in any segment, so it goes the way of a delete.
    Append append = reserve_tombstone(walked.key);
    if (!append) return false;
    commit_tombstone(catalog_, walked.key, owner, append,
                     lock.next_sequence(catalog_.log().eras()));
  }
  count_removal(walked.key, owner);
  return true;
}

bool SegmentCleaner::move(const WalkedRecord& walked, AccessLevel level) {
  Append append = catalog_.log().copy_head().reserve(walked.record.size_bytes(), Claim::cleaning);
  if (!append) return false;
  append.write_copy_of(walked.reference);
  const Change change = {.kind = Change::Kind::move,
                         .key = walked.key,
                         .index_hash = walked.index_hash,
                         .old = walked.reference,
                         .access_level = level};
  CHECK(commit(catalog_, change, &append) == InsertOutcome::done);
  counters_.bytes_copied.add(walked.record.size_bytes());
  return true;
}

/// A value is as new as its item's record. Its first pieces may be the oldest records of the log
/// all the same, if it takes much of the pool or has been appended to. They then get a second
/// chance.
AccessLevel SegmentCleaner::level_of_pieces(Reference owner) const {
  const Era written = era_of(catalog_.segments().record(owner).sequence());
  const bool is_new = written > std::midpoint(victim_era_, catalog_.log().eras().current());
  return is_new ? AccessLevel::read_once : catalog_.access_levels().get(owner);
}

/// Asks the policy about a record, which is `item` itself or one of its pieces.
std::optional<AccessLevel> SegmentCleaner::spare(const WalkedRecord& walked, Record item,
                                                 AccessLevel level) {
  const bool has_pieces = item.kind() == RecordKind::large_item;
  return eviction_policy_.spare(
      {.level = level,
       .record_bytes = walked.record.size_bytes(),
       .item_bytes = item.size_bytes() + (has_pieces ? item.total_value_bytes() : 0),
       .key_hash = walked.key.hash});
}

void SegmentCleaner::report_spared(const Key& key) {
  if (ChangeListener* listener = catalog_.change_listener()) listener->note_spared(key.bytes);
}

bool SegmentCleaner::forget_item(const WalkedRecord& walked) {
  if (may_hide_older_records(walked.record)) {
    Append append = reserve_tombstone(walked.key);
    if (!append) return false;
    commit_tombstone(catalog_, walked.key, walked.reference, append, walked.record.sequence());
    counters_.tombstones_carried.add();
  } else {
    remove_without_trace(walked.key, walked.reference);
  }
  count_removal(walked.key, walked.reference);
  return true;
}

bool SegmentCleaner::carry_tombstone(const WalkedRecord& walked) {
  if (!may_hide_older_records(walked.record)) return true;
  Append append = reserve_tombstone(walked.key);
  if (!append) return false;
  append.write_copy_of(walked.reference);
  append.commit();
  counters_.tombstones_carried.add();
  return true;
}

bool SegmentCleaner::may_hide_older_records(Record record) const {
  const Era era = era_of(record.sequence());
  if (era < oldest_item_era_ || catalog_.is_covered_by_rule(record)) return false;
  // A record's claim to have replaced nothing is not trusted if it is older than the last rebuild:
  // a power cut may have lost the tombstone that made the claim true.
  return !record.replaced_nothing() || era < catalog_.pool().root().rebuilt_era;
}

Append SegmentCleaner::reserve_tombstone(const Key& key) {
  const std::size_t bytes = tombstone_of(key).size_bytes();
  Append append = catalog_.log().tombstone_head().reserve(bytes, Claim::tombstones);
  // A tombstone is no larger than the record that it replaces, so it fits in the room that was kept
  // for a copy of that record.
  if (!append) append = catalog_.log().copy_head().reserve(bytes, Claim::cleaning);
  return append;
}

void SegmentCleaner::remove_without_trace(const Key& key, Reference item) {
  // On DAX, a reader that finds the item missing waits for this lock before it replies. So the
  // removal is durable before a client learns of it.
  const Append held = catalog_.log().copy_head().hold();
  commit_removal(catalog_, key, item);
}

Removal SegmentCleaner::cause_of_removal(Record item) const {
  if (item.has_expired(now_)) return Removal::expired;
  return catalog_.is_covered_by_rule(item) ? Removal::flushed : Removal::evicted;
}

void SegmentCleaner::count_removal(const Key& key, Reference item) {
  const Record record = catalog_.segments().record(item);
  catalog_.removals().note(key.hash, cause_of_removal(record));
  // It was counted when its page was dropped.
  if (catalog_.is_dropped(record)) return;
  const bool was_read = catalog_.access_levels().was_read(item);
  if (!catalog_.is_visible(record, now_)) return counters_.count_reclaimed(was_read);
  counters_.items_evicted.add();
  if (record.kind() == RecordKind::stub) counters_.stubs_evicted.add();
  if (!was_read) counters_.items_evicted_unread.add();
  if (record.expiry() != kNever) counters_.items_evicted_with_expiry.add();
  if (!std::exchange(has_evicted_, true)) {
    const UnixTime last_access = catalog_.details_of(key, item).last_access;
    counters_.evicted_idle_seconds = seconds_since(last_access, now_);
  }
  if (eviction_listener_ != nullptr && eviction_listener_->is_listening()) {
    eviction_listener_->note_eviction(key.bytes, record.expiry(), catalog_.details_of(key, item),
                                      now_);
  }
}

void SegmentCleaner::remove_expired_large_items(ExtentId extent) {
  catalog_.log().seal(extent);
  now_ = catalog_.clock().now();
  SegmentUsage& usage = catalog_.segments().usage_entry(extent).usage;
  usage.forget_large_expiries();
  SegmentReader reader(catalog_.pool(), extent);
  walk_segment(catalog_, participant_, reader, [&](const WalkedRecord& walked) {
    const auto& [reference, record, key, index_hash] = walked;
    if (record.kind() != RecordKind::large_item) return;
    KeyLocks::Guard lock(catalog_.locks(), key.hash);
    if (!catalog_.index().holds(index_hash, reference)) return;
    if (!record.has_expired(now_)) return usage.note_large_expiry(record.expiry());
    Append append =
        catalog_.log().tombstone_head().reserve(tombstone_of(key).size_bytes(), Claim::tombstones);
    if (!append) return usage.note_large_expiry(now_ + 1);
    commit_tombstone(catalog_, key, reference, append, lock.next_sequence(catalog_.log().eras()));
    count_removal(key, reference);
  });
  catalog_.segments().note_changed(extent);
}

}  // namespace stillcached
