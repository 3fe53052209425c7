#include "core/batch.h"

#include <algorithm>

namespace stillcached {

Batch::Batch(Session& session)
    : session_(session), catalog_(session.catalog_), now_(catalog_.clock.now()) {
  for (Backoff backoff; !catalog_.flush_rule.apply_if_due(now_);) backoff.pause();
  epoch_.emplace(session.participant_);
}

Batch::~Batch() {
  epoch_.reset();
  // This batch's own writes are fenced. But it may have read a slot that another thread has stored
  // and not yet fenced; that thread holds its head until it has.
  if (catalog_.pool.persistence().method() == Persistence::Method::cache_lines) {
    catalog_.log.await_appends();
  }
}

WriteStatus Batch::flush_all(UnixTime deadline) {
  const bool has_flushed = catalog_.flush_rule.flush_at(deadline, now_);
  catalog_.shortage.note_garbage();
  catalog_.free_extents.running_low().ring();
  return has_flushed ? WriteStatus::done : WriteStatus::must_wait;
}

// Finding is quick and checking is slow. Finding all first leaves a writer little time to get in
// between, and the epoch keeps what was found.
bool Batch::gather_pieces(const Key& key, Record item) {
  const LargeValue value = item.large_value();
  session_.pieces_.clear();
  session_.piece_references_.clear();
  for (std::uint32_t number = 0; number < value.piece_count(); ++number) {
    const Reference piece = catalog_.find_piece(key, value.id, number);
    if (piece == kNoReference) return false;
    session_.piece_references_.push_back(piece);
    session_.pieces_.push_back(catalog_.segments().record(piece).value());
  }
  item_.value = session_.pieces_;
  return true;
}

bool Batch::verify_pieces() {
  return std::ranges::all_of(session_.piece_references_,
                             [this](Reference piece) { return catalog_.verify(piece); });
}

void Batch::discard_staged(PendingWrite& pending) {
  const Key key = catalog_.key(pending.staged->key);
  const KeyLocks::Guard lock(catalog_.locks, key.hash);
  discard_staged_locked(key, pending);
}

void Batch::discard_staged_locked(const Key& key, PendingWrite& pending) {
  catalog_.remove_pieces(key, pending.staged->value.id, pending.staged->pieces_written);
  catalog_.large_writes.finish(pending.staged->value);
  pending.staged.reset();
}

}  // namespace stillcached
