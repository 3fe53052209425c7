#include "core/batch.h"

#include <algorithm>
#include <string>
#include <utility>

namespace stillcached {

Batch::Batch(Session& session)
    : session_(session), catalog_(session.reader_.catalog()), reader_(session.reader_) {
  for (Backoff backoff;; backoff.pause()) {
    const Moment moment = catalog_.clock().read();
    reader_.begin_batch(moment.time);
    clock_lead_ = moment.lead();
    if (!catalog_.flush_all_rule().apply_if_due(now())) continue;
    epoch_.emplace(session.participant_);
    if (!catalog_.index_health().is_being_rebuilt()) break;
    epoch_.reset();
  }
  catalog_.access_times().tick(now());
  session.residency_.begin_batch();
}

Batch::~Batch() {
  epoch_.reset();
  if (session_.tier_fetch_) session_.tier_fetch_->end_batch();
  reader_.end_batch();
  await_durability();
}

void Batch::await_durability() const {
  // This batch's own writes are already fenced. But the batch may have read an index slot that
  // another thread has stored and not yet fenced. That thread holds the lock of its log head until
  // after the fence, so it is enough to wait for the heads that are locked.
  if (catalog_.pool().persistence().method() == Persistence::Method::cache_lines) {
    catalog_.log().await_appends();
  }
}

RequestStatus Batch::flush_all(UnixTime deadline) {
  const bool has_stored_rule = catalog_.flush_all_rule().schedule(deadline, now());
  catalog_.note_room_made();
  return has_stored_rule ? RequestStatus::done : RequestStatus::must_wait;
}

RequestStatus Batch::flush_prefix(std::string_view prefix) {
  const bool has_stored_rule = catalog_.prefix_rules().add(prefix);
  catalog_.note_room_made();
  return has_stored_rule ? RequestStatus::done : RequestStatus::must_wait;
}

void Batch::find_candidates(std::span<const Hash> hashes, std::span<Reference> candidates) {
  try {
    if (!expects_page_misses()) return reader_.find_candidates(hashes, candidates);
    session_.residency_.start_reading(hashes);
  } catch (const IndexDamage&) {
    note_index_damage();
  }
  std::ranges::fill(candidates, kNoCandidate);
}

Reference Batch::find_candidate(const Key& key) {
  static_assert(kNoCandidate % kRecordAlignment != 0);
  try {
    return reader_.find_candidate(key.hash);
  } catch (const IndexDamage&) {
    return kNoCandidate;
  }
}

std::optional<Removal> Batch::explain_miss(const Key& key) const {
  switch (last_miss()) {
    case Miss::expired:
      return Removal::expired;
    case Miss::flushed:
      return Removal::flushed;
    case Miss::dropped:
      return Removal::evicted;
    case Miss::absent:
      break;
  }
  return catalog_.removals().find(key.hash);
}

/// Calls `visit(Reference, Record)` with records that have yet to be verified.
template <typename Visit>
std::optional<IndexCursor> Batch::scan_records(IndexCursor cursor, std::size_t stride,
                                               Visit visit) {
  std::vector<Reference>& references = session_.scanned_;
  references.clear();
  const std::optional<IndexCursor> next =
      catalog_.index().for_each(cursor, [&](Reference reference) {
        if ((++session_.scanned_entries_ & (stride - 1)) != 0) return;
        if (expects_page_misses()) session_.residency_.start_reading_header(reference);
        references.push_back(reference);
      });
  // A step may find a thousand records, far more than the processor fetches at once.
  const auto prefetch_record = [&](std::size_t number) {
    if (number >= references.size()) return;
    prefetch(catalog_.pool().at(references[number]));
    prefetch(catalog_.pool().at(references[number]) + kCacheLineBytes);
  };
  for (std::size_t number = 0; number < kMaxPrefetchedKeys; ++number) prefetch_record(number);
  for (std::size_t number = 0; number < references.size(); ++number) {
    prefetch_record(number + kMaxPrefetchedKeys);
    const Reference reference = references[number];
    const std::optional<Record> record = catalog_.segments().record_within_bounds(reference);
    if (record) visit(reference, *record);
  }
  return next;
}

bool Batch::is_visible_item(Reference reference, Record record) {
  return record.is_item() && catalog_.verify(reference) && catalog_.is_visible(record, now());
}

std::optional<IndexCursor> Batch::scan(IndexCursor cursor,
                                       const std::function<void(const Key&, const Item&)>& visit) {
  return scan_records(cursor, 1, [&](Reference reference, Record record) {
    if (is_visible_item(reference, record))
      visit(catalog_.key(record.key()), reader_.take(reference, record));
  });
}

std::optional<IndexCursor> Batch::sample(IndexCursor cursor, std::size_t stride,
                                         const SampleVisitor& visit) {
  return scan_records(cursor, stride, [&](Reference reference, Record record) {
    const Key key = catalog_.key(record.key());
    // A piece's own checksum is not verified, which would mean reading all of it. Finding its item
    // confirms its key and its run.
    const bool is_piece = record.kind() == RecordKind::piece;
    const Reference owner = is_piece ? catalog_.find_owner(key, record.sequence()) : reference;
    if (owner == kNoReference) return;
    const Record item = catalog_.segments().record(owner);
    if (is_visible_item(owner, item))
      visit(key, reader_.take(owner, item), is_piece ? record.value().size() : 0);
  });
}

[[gnu::noinline]] bool Batch::submit_read(const Key& key, const ValueAccess& access,
                                          PendingRequest& pending) {
  // A request needs one read for the start of its record, one for the rest, and one for the pieces.
  // If pages are still missing, they are unreadable or were evicted again. It then takes the
  // faults.
  constexpr std::size_t kMostReads = 3;
  if (pending.read && !pending.read->is_done) return true;
  if (pending.read_count == kMostReads) return false;
  std::vector<PageCache::Bytes> missing = session_.residency_.missing_for(key, access);
  if (missing.empty()) return false;
  pending.read = session_.page_reader_.submit(std::move(missing));
  ++pending.read_count;
  return true;
}

[[gnu::noinline]] void Batch::forget_reads(PendingRequest& pending) {
  pending.read.reset();
  pending.tier_read.reset();
  pending.read_count = 0;
}

void Batch::discard_staged(PendingRequest& pending) {
  // The key is copied because `pending.staged` is destroyed before the pieces are removed.
  const std::string bytes = pending.staged->key;
  const Key key = catalog_.key(bytes);
  const KeyLocks::Guard lock(catalog_.locks(), key.hash);
  stillcached::discard_staged(catalog_, key, pending);
}

}  // namespace stillcached
