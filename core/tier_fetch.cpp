#include "core/tier_fetch.h"

#include <algorithm>
#include <utility>

namespace stillcached {

RequestStatus TierFetch::fetch(const Key& key, PendingRequest& pending) {
  const Reference reference = find_stub(key);
  if (reference == kNoReference) return RequestStatus::done;
  const IoOutcome outcome = read_stub(key, reference, pending);
  if (outcome == IoOutcome::pending) return RequestStatus::must_read;
  if (outcome != IoOutcome::done) return erase_unreadable(key, *pending.tier_read, pending);
  if (is_worth_promoting(key, reference)) promote(key, reference);
  return RequestStatus::done;
}

IoOutcome TierFetch::read(const Key& key, PendingRequest& pending) {
  const Reference reference = find_stub(key);
  return reference != kNoReference ? read_stub(key, reference, pending) : IoOutcome::done;
}

IoOutcome TierFetch::read_stub(const Key& key, Reference reference, PendingRequest& pending) {
  const Stub stub = catalog_.segments().record(reference).stub();
  // A read of another stub says nothing about this one, even if it has failed: the value may only
  // have been moved.
  if (!pending.tier_read || pending.tier_read->stub() != stub)
    pending.tier_read = take_or_start_read(key, stub, pending);
  const IoOutcome outcome = pending.tier_read->outcome();
  if (outcome == IoOutcome::done) reader_.offer(pending.tier_read);
  return outcome;
}

bool TierFetch::fetch_ahead(const Key& key, PendingRequest& pending) {
  std::vector<std::shared_ptr<TierRead>>& ahead = pending.tier_reads_ahead;
  if (ahead.size() == kMostReadsAhead || pending.tier_bytes() >= kMostBytesAhead ||
      !tier_.may_read_ahead())
    return false;
  if (const Reference reference = find_stub(key); reference != kNoReference) {
    ahead.push_back(tier_.read(key.bytes, catalog_.segments().record(reference).stub()));
    has_started_reads_ = true;
  }
  return true;
}

void TierFetch::end_batch() {
  if (std::exchange(has_started_reads_, false)) tier_.wake_readers();
}

Reference TierFetch::find_stub(const Key& key) const {
  const Reference reference = catalog_.find_item(key);
  if (reference == kNoReference) return kNoReference;
  const Record record = catalog_.segments().record(reference);
  const bool is_wanted = record.kind() == RecordKind::stub &&
                         catalog_.segments().is_intact(reference) &&
                         catalog_.is_visible(record, reader_.now());
  return is_wanted ? reference : kNoReference;
}

/// The reads ahead are in the order of their requests. So those before the one that is wanted were
/// for keys that have changed since, and are dropped.
std::shared_ptr<TierRead> TierFetch::take_or_start_read(const Key& key, const Stub& stub,
                                                        PendingRequest& pending) {
  std::vector<std::shared_ptr<TierRead>>& ahead = pending.tier_reads_ahead;
  const auto found = std::ranges::find(ahead, stub, &TierRead::stub);
  if (found == ahead.end()) {
    ahead.clear();
    has_started_reads_ = true;
    return tier_.read(key.bytes, stub);
  }
  std::shared_ptr<TierRead> read = std::move(*found);
  ahead.erase(ahead.begin(), std::next(found));
  return read;
}

/// The item must be gone before the request misses it. Otherwise a later get might find it after
/// all, and `add` would fail for ever on a key that `get` misses.
RequestStatus TierFetch::erase_unreadable(const Key& key, const TierRead& read,
                                          PendingRequest& pending) {
  LockedKey locked(reader_, head_, key, pending);
  if (locked.item() == nullptr) return RequestStatus::done;
  const Record record = catalog_.segments().record(locked.item()->reference);
  if (record.kind() != RecordKind::stub || record.stub() != read.stub())
    return RequestStatus::unfinished;
  const RequestStatus status = locked.erase(Removal::evicted);
  // Not even a pool that has no room for a tombstone may answer before the item is gone.
  if (status != RequestStatus::done) return RequestStatus::must_wait;
  tier_.counters().failed_fetches.add();
  tier_.counters().lost_items.add();
  if (read.outcome() == IoOutcome::garbled) tier_.counters().bad_checksums.add();
  return status;
}

bool TierFetch::is_worth_promoting(const Key& key, Reference stub) const {
  constexpr UnixTime kSoonSeconds = 60;
  // A promotion is done in one batch.
  constexpr std::size_t kMostValueBytes = std::size_t{8} << 20;
  // So a scan that reads each value twice takes over four minutes to replace what the pool holds.
  constexpr std::size_t kSecondsPerPool = 256;
  const std::size_t value_bytes = catalog_.segments().record(stub).total_value_bytes();
  return catalog_.access_levels().was_read(stub) && tier_.policy().promotes &&
         value_bytes <= kMostValueBytes &&
         seconds_since(catalog_.access_times().last_read(key.hash), reader_.now()) < kSoonSeconds &&
         tier_.take_promotion(value_bytes, catalog_.limit_bytes() / kSecondsPerPool, reader_.now());
}

/// Writes the value into the pool, unless that would mean waiting.
void TierFetch::promote(const Key& key, Reference stub) {
  PendingRequest promotion;
  RequestStatus status = RequestStatus::unfinished;
  LockedKey locked(reader_, head_, key, promotion);
  if (locked.item() == nullptr || locked.item()->reference != stub) return;
  const Item& item = *locked.read();
  const NewItem copy = {.client_flags = item.client_flags,
                        .expiry = item.expiry,
                        .kept = item.value,
                        .cas = item.cas,
                        .staleness = item.staleness};
  try {
    while (status == RequestStatus::unfinished) status = locked.put(copy);
  } catch (const IndexDamage&) {
    catalog_.index_health().note_damage();
  }
  if (promotion.staged) discard_staged(catalog_, key, promotion);
  if (status != RequestStatus::done) return;
  catalog_.access_levels().set(locked.new_reference(), catalog_.access_levels().get(stub));
  tier_.counters().promoted_items.add();
}

}  // namespace stillcached
