#include "server/replication/stream/walk.h"

#include <algorithm>

namespace stillcached::replication {

using wire::EntryKind;
using wire::Origin;

Walk::Walk(Store& store, const ChangeStream& stream, const ChangeStream::Reader& reader,
           bool is_replica_empty)
    : session_(store), stream_(stream), sends_digests_(!is_replica_empty) {
  const Batch batch(session_);
  index_rebuilds_ = batch.index_rebuilds();
  for (const auto& [kind, number] :
       {std::pair(EntryKind::begin, reader.first_position()),
        std::pair(EntryKind::time, std::uint64_t{batch.now()}),
        std::pair(EntryKind::flush_deadline, std::uint64_t{batch.flush_deadline()})}) {
    add(reader.offset(), {.kind = kind, .origin = Origin::walk, .number = number});
  }
}

void Walk::start_again() {
  if (!std::exchange(has_ended_, false)) wire::throw_garbled();
  sends_digests_ = true;
  cursor_ = IndexCursor();
}

void Walk::add_asks(std::string_view keys) {
  for (std::string_view rest = keys; !rest.empty(); ++asks_) wire::take_key(rest);
  if (asks_ - answers_ > kMostUnansweredAsks) wire::throw_garbled();
  asked_keys_.append(keys);
}

void Walk::note_compared(std::uint64_t digests) {
  if (digests < compared_digests_ || digests > digests_) wire::throw_garbled();
  if (std::exchange(compared_digests_, digests) < digests) asks_for_digests_ = asks_;
}

RequestStatus Walk::step() {
  if (!runs_.empty()) return RequestStatus::unfinished;
  if (has_ended_ && asked_keys_.empty()) return RequestStatus::done;
  Batch batch(session_);
  // The cursor means nothing to the new index.
  if (batch.index_rebuilds() != index_rebuilds_)
    throw wire::StreamError("this node has rebuilt its index");
  try {
    return step(batch);
  } catch (const IndexDamage&) {
    batch.note_index_damage();
    return RequestStatus::must_wait;
  } catch (const ValueInTier&) {
    return RequestStatus::unfinished;
  }
}

RequestStatus Walk::step(Batch& batch) {
  constexpr std::size_t kMostSteps = 2048;
  for (std::size_t steps = 0; steps < kMostSteps; ++steps) {
    if (entries_.size() >= wire::kMaxPayloadBytes || batch.large_bytes() >= std::size_t{2} << 20)
      break;
    RequestStatus status = RequestStatus::done;
    if (!asked_keys_.empty()) {
      status = send_next(batch, asked_keys_, Origin::answer);
    } else if (!scanned_keys_.empty()) {
      if (!has_room_for_digest()) return RequestStatus::done;
      status = send_next(batch, scanned_keys_, Origin::walk);
    } else if (cursor_) {
      steps += scan(batch);
    } else {
      break;
    }
    if (status != RequestStatus::done) return status;
  }
  if (cursor_ || !scanned_keys_.empty()) return RequestStatus::unfinished;
  if (!has_ended_ && compared_digests_ == digests_ && answers_ >= asks_for_digests_) {
    add(stream_.end_offset(), {.kind = EntryKind::walk_end, .origin = Origin::walk});
    has_ended_ = true;
  }
  return asked_keys_.empty() ? RequestStatus::done : RequestStatus::unfinished;
}

/// Does one step of the scan, and returns a measure of its work. It makes the entries of small
/// items at once, while their records are in the processor's cache, and queues the other keys.
std::size_t Walk::scan(Batch& batch) {
  std::size_t work = 16;
  cursor_ = batch.scan(*cursor_, [&](const Key& key, const Item& item) {
    ++work;
    const bool is_quick = !item.value.empty() && entries_.size() < 2 * wire::kMaxPayloadBytes &&
                          has_room_for_digest();
    is_quick ? add_item(batch, key, Origin::walk) : wire::add_key(key.bytes, scanned_keys_);
  });
  return work;
}

/// Makes the entry for the first of `keys`, and takes it off if that is `done`.
RequestStatus Walk::send_next(Batch& batch, protocol::ByteBuffer& keys, Origin origin) {
  std::string_view later_keys = keys.bytes();
  const Key key = batch.prepare(wire::take_key(later_keys));
  const IoOutcome loaded = load(batch, key, later_keys);
  if (loaded == IoOutcome::pending) return RequestStatus::must_read;
  if (loaded == IoOutcome::done) {
    add_item(batch, key, origin);
  } else {
    note_unreadable();
    const LockedKey locked = batch.lock(key, pending_);
    add_absent(key, origin);
  }
  if (origin == Origin::answer) ++answers_;
  batch.end_request(pending_);
  keys.consume(1 + key.bytes.size());
  return RequestStatus::done;
}

void Walk::add_item(Batch& batch, const Key& key, Origin origin) {
  LockedKey locked = batch.lock(key, pending_);
  const Item* item =
      locked.item() != nullptr && !locked.is_being_dropped() ? locked.read() : nullptr;
  const std::uint64_t offset = stream_.end_offset();
  if (item != nullptr && origin == Origin::walk && sends_digests_) {
    add(offset, {.kind = EntryKind::digest,
                 .origin = origin,
                 .number = digest_of(key.bytes, *item),
                 .key = key.bytes});
    ++digests_;
  } else if (item != nullptr) {
    const NewItem copy = {.client_flags = item->client_flags,
                          .expiry = item->expiry,
                          .kept = item->value,
                          .cas = item->cas,
                          .staleness = item->staleness};
    wire::Entry entry = entry_for(EntryKind::item, key.bytes, copy);
    entry.origin = origin;
    add(offset, entry, copy);
  } else {
    add_absent(key, origin);
  }
}

/// Requires the key's lock. The walk leaves such a key out, but each ask needs its answer.
void Walk::add_absent(const Key& key, Origin origin) {
  if (origin == Origin::answer)
    add(stream_.end_offset(), {.kind = EntryKind::gone, .origin = origin, .key = key.bytes});
}

/// A value that cannot be read is as good as gone, so the replica drops it too. But if the whole
/// tier fails, the replica has the only good copy, and must keep it.
void Walk::note_unreadable() {
  constexpr std::uint64_t kAlwaysTolerated = 16;
  if (++unreadable_values_ > kAlwaysTolerated + loaded_values_ / 10)
    throw wire::StreamError("this node cannot read its tier, so the replica keeps what it has");
}

/// Brings the key's value into memory, so that no disk is waited for under its lock.
IoOutcome Walk::load(Batch& batch, const Key& key, std::string_view later_keys) {
  const Item* item = batch.find(key, /*loads_value=*/false);
  if (item == nullptr || !item->value.empty()) return IoOutcome::done;
  if (batch.must_read(key, {ValueAccess::Kind::whole}, pending_)) return IoOutcome::pending;
  const IoOutcome outcome = batch.read_from_tier(key, pending_);
  if (outcome == IoOutcome::done) ++loaded_values_;
  if (outcome != IoOutcome::pending || !pending_.tier_reads_ahead.empty()) return outcome;
  for (std::size_t count = 0; count < 2 * TierFetch::kMostReadsAhead && !later_keys.empty();
       ++count) {
    if (!batch.fetch_ahead(batch.prepare(wire::take_key(later_keys)), pending_)) break;
  }
  return outcome;
}

void Walk::add(std::uint64_t offset, const wire::Entry& entry, const NewItem& item) {
  const std::size_t value_bytes = item.value_bytes();
  const std::size_t bytes = wire::head_bytes_of(entry) + value_bytes;
  write_entry(entry, item, value_bytes, entries_.room(bytes).data());
  entries_.commit(bytes);
  if (runs_.empty() || runs_.back().offset != offset) runs_.push_back({offset, 0});
  runs_.back().bytes += bytes;
}

std::optional<std::uint64_t> Walk::next_offset() const {
  return runs_.empty() ? std::nullopt : std::optional(runs_.front().offset);
}

std::size_t Walk::take(std::span<char> room) {
  Run& run = runs_.front();
  const std::size_t bytes = entries_.bytes().copy(room.data(), std::min(room.size(), run.bytes));
  entries_.consume(bytes);
  run.bytes -= bytes;
  if (run.bytes == 0) runs_.pop_front();
  // A large value has made it grow.
  if (runs_.empty() && entries_.capacity() > 4 * wire::kMaxPayloadBytes) entries_ = {};
  return bytes;
}

}  // namespace stillcached::replication
