#include "server/replication/stream/applier.h"

#include <utility>

#include "protocol/replication/frames.h"
#include "server/replication/stream/walk.h"

namespace stillcached::replication {
namespace {

[[noreturn]] void throw_pool_full() {
  throw wire::StreamError("this pool has no room for its items; raise -m, or leave out -M");
}

}  // namespace

RequestStatus Applier::apply(Batch& batch, const wire::Entry& entry, const Key& key) {
  if (has_begun_ == (entry.kind == wire::EntryKind::begin) ||
      (entry.origin == wire::Origin::answer && !unanswered_.contains(key.hash)) ||
      (entry.origin == wire::Origin::walk && has_walk_ended_)) {
    wire::throw_garbled();
  }
  const RequestStatus status = apply_kind(batch, entry, key);
  if (status != RequestStatus::done) return status;
  batch.end_request(pending_);
  if (entry.origin == wire::Origin::change) ++position_;
  if (entry.origin == wire::Origin::answer) note_answer(key);
  return status;
}

RequestStatus Applier::apply_kind(Batch& batch, const wire::Entry& entry, const Key& key) {
  using enum wire::EntryKind;
  switch (entry.kind) {
    case item:
      return put(batch, entry, key);
    case amendment:
    case append:
    case prepend:
      return change_part(batch, entry, key);
    case gone:
      return drop(batch, key);
    case spared:
      return spare(batch, key);
    case digest:
      return compare(batch, entry, key);
    case flush_prefix:
      return batch.flush_prefix(entry.key);
    case flush_all:
      return batch.flush_all(batch.now());
    case flush_deadline:
      batch.set_flush_deadline(static_cast<UnixTime>(entry.number));
      break;
    case time:
      batch.advance_time(static_cast<UnixTime>(entry.number));
      break;
    case begin:
      has_begun_ = true;
      position_ = entry.number;
      break;
    case walk_end:
      has_walk_ended_ = true;
      break;
  }
  return RequestStatus::done;
}

RequestStatus Applier::drop(Batch& batch, const Key& key) {
  LockedKey locked = batch.lock(key, pending_);
  return erase(locked, key);
}

RequestStatus Applier::put(Batch& batch, const wire::Entry& entry, const Key& key) {
  NewItem item = item_of(entry);
  item.before = entry.value;
  LockedKey locked = batch.lock(key, pending_);
  const RequestStatus status = locked.put(item);
  // After the walk, only an item that is in use is asked for.
  if (status == RequestStatus::done && entry.origin == wire::Origin::answer && has_walk_ended_)
    batch.note_read(key, locked.new_reference());
  return after_write(status, locked, key);
}

RequestStatus Applier::change_part(Batch& batch, const wire::Entry& entry, const Key& key) {
  const bool extends = entry.kind != wire::EntryKind::amendment;
  if (const RequestStatus status = extends ? batch.fetch(key, pending_) : RequestStatus::done;
      status != RequestStatus::done) {
    return status;
  }
  const ValueEnd end = entry.kind == wire::EntryKind::append ? ValueEnd::back : ValueEnd::front;
  LockedKey locked = batch.lock(key, pending_);
  const Item* old = extends ? locked.read_to_extend(end, entry.value.size()) : locked.item();
  if (old == nullptr || unverified_.contains(key.hash)) {
    // If the walk has yet to settle this key, the ask is not needed: its digest will differ.
    const RequestStatus status = erase(locked, key);
    if (status == RequestStatus::done) defer(key);
    return status;
  }
  NewItem item = item_of(entry);
  if (!extends)
    return after_write(locked.amend({item.expiry, item.staleness, item.cas}), locked, key);
  item.kept = old->value;
  (end == ValueEnd::back ? item.after : item.before) = entry.value;
  return after_write(locked.extend(item), locked, key);
}

RequestStatus Applier::compare(Batch& batch, const wire::Entry& entry, const Key& key) {
  if (const RequestStatus status = batch.fetch(key, pending_); status != RequestStatus::done)
    return status;
  const Item* item = batch.find(key);
  if (item != nullptr && digest_of(key.bytes, *item) == entry.number) {
    unverified_.erase(key.hash);
  } else {
    ask_for(key);
  }
  ++compared_digests_;
  return RequestStatus::done;
}

/// A replica sees none of the primary's reads. Without this, one that is as full as its primary
/// would evict just the items that are read most and written least.
RequestStatus Applier::spare(Batch& batch, const Key& key) {
  const Item* item = batch.find(key, /*loads_value=*/false);
  item != nullptr ? batch.note_read(key, item->reference) : ask_if_there_is_room(key);
  return RequestStatus::done;
}

RequestStatus Applier::erase(LockedKey& locked, const Key& key) {
  const RequestStatus status = locked.item() != nullptr ? locked.erase() : RequestStatus::done;
  if (status == RequestStatus::out_of_memory) throw_pool_full();
  if (status == RequestStatus::done) unverified_.erase(key.hash);
  return status;
}

/// An item that does not fit counts as evicted, so the key's older item must go.
RequestStatus Applier::after_write(RequestStatus status, LockedKey& locked, const Key& key) {
  if (status == RequestStatus::done) unverified_.erase(key.hash);
  if (status != RequestStatus::out_of_memory) return status;
  if (!may_evict_ && !is_walk_repeatable_) throw_pool_full();
  ++refused_items_;
  return erase(locked, key);
}

void Applier::defer(const Key& key) {
  ask_if_there_is_room(key);
  const std::uint64_t answers = answers_ + unanswered_.size();
  if (deferred_.empty() || deferred_.back().answers < answers)
    deferred_.push_back({position_, answers});
}

void Applier::note_answer(const Key& key) {
  unanswered_.erase(key.hash);
  ++answers_;
  if (!deferred_.empty() && deferred_.front().answers == answers_) deferred_.pop_front();
}

void Applier::ask_for(const Key& key) {
  if (!unanswered_.insert(key.hash).second) return;
  if (unanswered_.size() > Walk::kMostUnansweredAsks) wire::throw_garbled();
  wire::add_key(key.bytes, asks_);
}

/// For an item that this replica has evicted, and can do without.
void Applier::ask_if_there_is_room(const Key& key) {
  if (unanswered_.size() < Walk::kMostUnansweredAsks - Walk::kMostUncomparedDigests) ask_for(key);
}

}  // namespace stillcached::replication
