#include "core/batch.h"

#include <algorithm>
#include <array>
#include <string>

namespace stillcached {

Batch::Batch(Session& session) : session_(session), catalog_(session.catalog_) {
  for (Backoff backoff;; backoff.pause()) {
    const Moment moment = catalog_.clock.read();
    now_ = moment.time;
    clock_lead_ = moment.lead();
    if (!catalog_.flush_rule.apply_if_due(now_)) continue;
    epoch_.emplace(session.participant_);
    if (!catalog_.index_health.is_being_rebuilt()) break;
    epoch_.reset();
  }
  catalog_.access_times.tick(now_);
}

Batch::~Batch() {
  epoch_.reset();
  await_durability();
}

void Batch::await_durability() const {
  // This batch's own writes are fenced. But it may have read a slot that another thread has stored
  // and not yet fenced; that thread holds its head until it has.
  if (catalog_.pool.persistence().method() == Persistence::Method::cache_lines) {
    catalog_.log.await_appends();
  }
}

// A prefetch that misses the TLB does not retire until the page walk is over. So walks overlap only
// if the prefetches are close together, and each stage has a loop with nothing else in it.
[[gnu::flatten]] void Batch::prefetch_buckets(std::span<const Hash> hashes) {
  catalog_.index().with_each_engine([&](auto& engine) {
    for (const Hash hash : hashes) engine.prefetch_buckets(hash);
  });
}

[[gnu::flatten]] void Batch::prefetch_records(std::span<const Hash> hashes) {
  std::array<Reference, 2 * kMaxPrefetchedKeys> candidates;
  std::size_t count = 0;
  catalog_.index().with_each_engine([&](auto& engine) {
    for (const Hash hash : hashes) {
      engine.for_each_candidate(hash, [&](Reference reference) {
        if (count < candidates.size()) candidates[count++] = reference;
      });
    }
  });
  for (const Reference reference : std::span(candidates).first(count)) {
    prefetch(catalog_.pool.at(reference));
    prefetch(catalog_.pool.at(reference) + kCacheLineBytes);
    catalog_.access_levels.prefetch_level(reference);
  }
}

WriteStatus Batch::flush_all(UnixTime deadline) {
  const bool has_flushed = catalog_.flush_rule.flush_at(deadline, now_);
  catalog_.note_room_made();
  return has_flushed ? WriteStatus::done : WriteStatus::must_wait;
}

WriteStatus Batch::flush_prefix(std::string_view prefix) {
  const bool has_flushed = catalog_.prefix_rules.add(prefix);
  catalog_.note_room_made();
  return has_flushed ? WriteStatus::done : WriteStatus::must_wait;
}

std::optional<IndexCursor> Batch::scan(IndexCursor cursor,
                                       const std::function<void(const Key&, const Item&)>& visit) {
  std::vector<Reference>& references = session_.scanned_;
  references.clear();
  const std::optional<IndexCursor> next =
      catalog_.index().for_each(cursor, [&](Reference reference) {
        prefetch(catalog_.pool.at(reference));
        references.push_back(reference);
      });
  for (const Reference reference : references) {
    const std::optional<Record> record = catalog_.segments().record_within_bounds(reference);
    if (!record || !record->is_item() || !catalog_.verify(reference) ||
        !catalog_.is_visible(*record, now_)) {
      continue;
    }
    describe(reference, *record);
    visit(catalog_.key(record->key()), item_);
  }
  return next;
}

const Item* Batch::miss_expired(Record record) {
  expiry_sync_ = std::max(expiry_sync_, catalog_.commits.note_expiry(record.expiry()));
  return miss(Miss::expired);
}

// Finding is quick and checking is slow. Finding all first leaves a writer little time to get in
// between, and the epoch keeps what was found.
bool Batch::gather_pieces(const Key& key, Record item) {
  const LargeValue value = item.large_value();
  session_.pieces_.clear();
  session_.piece_references_.clear();
  for (std::uint32_t number = 0; number < value.piece_count(); ++number) {
    if (number % kMaxPrefetchedKeys == 0) prefetch_pieces(key, value, number);
    const Reference piece = catalog_.find_piece(key, value.id, number);
    if (piece == kNoReference) return false;
    session_.piece_references_.push_back(piece);
    session_.pieces_.push_back(catalog_.segments().record(piece).value());
  }
  item_.value = session_.pieces_;
  return true;
}

void Batch::prefetch_pieces(const Key& key, const LargeValue& value, std::uint32_t first) {
  std::array<Hash, kMaxPrefetchedKeys> hashes{};
  std::uint32_t count = 0;
  for (; count < hashes.size() && first + count < value.piece_count(); ++count) {
    hashes[count] = Catalog::piece_hash(key, value.id, first + count);
  }
  prefetch_buckets(std::span(hashes).first(count));
  prefetch_records(std::span(hashes).first(count));
}

bool Batch::verify_pieces() {
  large_bytes_ += item_.value_bytes;
  return std::ranges::all_of(session_.piece_references_,
                             [this](Reference piece) { return catalog_.verify(piece); });
}

void Batch::discard_staged(PendingWrite& pending) {
  // A copy, since the staged value goes before its pieces do.
  const std::string bytes = pending.staged->key;
  const Key key = catalog_.key(bytes);
  const KeyLocks::Guard lock(catalog_.locks, key.hash);
  discard_staged_locked(key, pending);
}

void Batch::discard_staged_locked(const Key& key, PendingWrite& pending) {
  const LargeValue value = pending.staged->value;
  const std::uint32_t pieces_written = pending.staged->pieces_written;
  end_staging(pending);
  catalog_.remove_pieces(key, value.id, pieces_written);
  if (!catalog_.may_evict()) catalog_.note_room_made();
}

void Batch::end_staging(PendingWrite& pending) {
  const PendingWrite::Staged& staged = *pending.staged;
  catalog_.large_writes.finish(staged.value.id, staged.admitted_bytes);
  if (!catalog_.may_evict()) catalog_.quota.end_large(staged.granted_bytes, staged.written_bytes);
  pending.staged.reset();
}

}  // namespace stillcached
