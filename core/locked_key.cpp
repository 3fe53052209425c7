#include "core/locked_key.h"

#include <algorithm>
#include <cstring>

namespace stillcached {
namespace {

/// Whether a record needs no more room than the old one, but for a CAS id, which the first touch
/// adds, and the expiry's field, which an item from a run that could evict may lack.
bool is_rewrite(const RecordFields& fields, Record old) {
  const unsigned gained = fields.optional_fields() & ~old.optional_fields() &
                          (RecordHeader::kHasExpiry | RecordHeader::kHasCas);
  return fields.size_bytes() <= old.size_bytes() + RecordHeader::bytes_of(gained);
}

}  // namespace

[[gnu::flatten]] LockedKey::LockedKey(Batch& batch, const Key& key, PendingWrite& pending)
    : batch_(batch),
      catalog_(batch.catalog_),
      key_(key),
      pending_(pending),
      lock_(catalog_.locks, key.hash),
      reference_(catalog_.find_item(key)),
      is_intact_(reference_ != kNoReference && catalog_.verify(reference_)) {
  if (is_intact_) catalog_.segments().prefetch_tally(reference_);
  // Since the batch read the clock, another worker may have said that the item is gone. Then no
  // later request of this batch may find it either.
  const UnixTime now = catalog_.clock.now();
  if (is_intact_ && old_record().has_expired(now)) batch.now_ = std::max(batch.now_, now);
  is_present_ = (is_intact_ ? batch.take_if_visible(reference_, old_record())
                            : batch.miss(Miss::absent)) != nullptr;
}

const Item* LockedKey::read() {
  if (!is_present_) return nullptr;
  if (old_record().kind() == RecordKind::item) return item();
  // An append that takes many batches checks the value in its first one only.
  const bool was_checked = pending_.staged && pending_.staged->kept_version == old_version();
  is_present_ = batch_.gather_pieces(key_, old_record()) && (was_checked || batch_.verify_pieces());
  return item();
}

[[gnu::flatten]] WriteStatus LockedKey::put(const NewItem& item) {
  const std::size_t value_bytes = item.value_bytes();
  const WriteStatus status = value_bytes > catalog_.segments().max_value_bytes()
                                 ? put_large(item)
                                 : publish({.key = key_.bytes,
                                            .value_bytes = value_bytes,
                                            .expiry_or_piece_number = item.expiry,
                                            .client_flags = item.client_flags,
                                            .cas = item.cas,
                                            .staleness = item.staleness},
                                           after_overwrite(old_mark()), [&](char* target) {
                                             item.copy_value(0, value_bytes, target);
                                           });
  if (status == WriteStatus::done) remove_old_pieces();
  return status;
}

WriteStatus LockedKey::put_copy(const NewItem& item, Sequence sequence) {
  CHECK(reference_ == kNoReference);
  copied_sequence_ = sequence;
  return put(item);
}

WriteStatus LockedKey::amend(const Amendment& amendment) {
  CHECK(is_present_);
  const Record old = old_record();
  if (old.expiry() == amendment.expiry && old.staleness() == amendment.staleness &&
      old.cas() == amendment.cas) {
    new_reference_ = reference_;
    return WriteStatus::done;
  }
  return publish({.kind = old.kind(),
                  .key = key_.bytes,
                  .value_bytes = old.value().size(),
                  .expiry_or_piece_number = amendment.expiry,
                  .client_flags = old.client_flags(),
                  .cas = amendment.cas,
                  .staleness = amendment.staleness},
                 old_mark(), [&](char* target) { std::ranges::copy(old.value(), target); });
}

WriteStatus LockedKey::erase() {
  CHECK(is_present_);
  const std::size_t bytes = tombstone_of(key_).size_bytes();
  Append append = batch_.head().reserve(bytes, Claim::items);
  if (!append) append = catalog_.log.tombstone_head().reserve(bytes, Claim::tombstones);
  if (!append) return lack_of_space();
  catalog_.bury(key_, reference_, append, next_sequence());
  return WriteStatus::done;
}

template <typename FillValue>
WriteStatus LockedKey::publish(RecordFields fields, Mark mark, FillValue fill_value) {
  fields.replaced_nothing = reference_ == kNoReference;
  const bool may_evict = catalog_.free_extents.when_full() == WhenFull::evict;
  fields.has_room_for_expiry = !may_evict;
  const std::size_t bytes = fields.size_bytes();
  Append append = batch_.head().reserve(bytes, Claim::items);
  if (!append && !may_evict && is_present_ && is_rewrite(fields, old_record())) {
    append = catalog_.log.rewrite_head().reserve(bytes, Claim::rewrites);
  }
  if (!append) return lack_of_space();

  append.write(fields, copied_sequence_ != 0 ? copied_sequence_ : next_sequence(), fill_value);
  catalog_.commits.note_write(key_.hash);
  new_reference_ = append.reference();
  catalog_.marks.set(append.reference(), mark);
  if (reference_ == kNoReference) return insert(key_.hash, append);
  catalog_.index().replace(key_.hash, reference_, append.reference());
  append.commit();
  if (is_intact_) catalog_.note_dead(reference_);
  return WriteStatus::done;
}

WriteStatus LockedKey::insert(Hash hash, Append& append) {
  const ResizeOutcome obstacle = catalog_.insert(hash, append.reference());
  if (obstacle == ResizeOutcome::idle) {
    append.commit();
    return WriteStatus::done;
  }
  append.cancel();
  if (obstacle == ResizeOutcome::needs_extent) return lack_of_space();
  return obstacle == ResizeOutcome::waiting ? WriteStatus::must_wait : WriteStatus::out_of_memory;
}

WriteStatus LockedKey::lack_of_space() {
  const Shortage& shortage = catalog_.shortage;
  if (!pending_.waiting_since) pending_.waiting_since = shortage.last_search();
  if (!shortage.is_hopeless(batch_.now()) && !shortage.has_failed_since(*pending_.waiting_since)) {
    return WriteStatus::must_wait;
  }
  pending_.waiting_since.reset();
  return WriteStatus::out_of_memory;
}

/// A touch of a large item leaves this as it is.
Sequence LockedKey::old_version() const {
  const Record old = old_record();
  return old.kind() == RecordKind::large_item ? old.large_value().id : old.sequence();
}

void LockedKey::remove_old_pieces() {
  if (!is_intact_ || old_record().kind() != RecordKind::large_item) return;
  const LargeValue value = old_record().large_value();
  catalog_.remove_pieces(key_, value.id, value.piece_count());
}

[[gnu::noinline]] WriteStatus LockedKey::put_large(const NewItem& item) {
  constexpr std::size_t kBytesPerBatch = std::size_t{2} << 20;

  const Sequence kept_version = item.kept.empty() || !is_present_ ? 0 : old_version();
  if (pending_.staged && (pending_.staged->kept_version != kept_version ||
                          pending_.staged->index_rebuilds != catalog_.index_health.rebuilds() ||
                          catalog_.large_writes.exceed(large_limit_bytes()))) {
    batch_.discard_staged_locked(key_, pending_);
  }
  WriteStatus status =
      pending_.staged ? WriteStatus::done : admit_large(item.value_bytes(), kept_version);
  if (status != WriteStatus::done) return status;

  const LargeValue& value = pending_.staged->value;
  for (std::size_t written_bytes = 0; pending_.staged->pieces_written < value.piece_count();
       written_bytes += value.piece_bytes) {
    status = written_bytes < kBytesPerBatch ? write_next_piece(item) : WriteStatus::unfinished;
    if (status != WriteStatus::done) return status;
  }
  status = publish({.kind = RecordKind::large_item,
                    .key = key_.bytes,
                    .value_bytes = sizeof(value),
                    .expiry_or_piece_number = item.expiry,
                    .client_flags = item.client_flags,
                    .cas = item.cas,
                    .staleness = item.staleness},
                   after_overwrite(old_mark()),
                   [&](char* target) { std::memcpy(target, &value, sizeof(value)); });
  if (status == WriteStatus::done) {
    catalog_.large_writes.finish(value);
    pending_.staged.reset();
  }
  return status;
}

std::size_t LockedKey::large_limit_bytes() const {
  const std::size_t limit_bytes = catalog_.limit_bytes();
  // The rest is for headers, the ends of segments, and the extents that are kept free.
  return (limit_bytes - std::min(limit_bytes, catalog_.index_space->used_bytes())) / 8 * 5;
}

WriteStatus LockedKey::admit_large(std::size_t value_bytes, Sequence kept_version) {
  const std::size_t limit_bytes = large_limit_bytes();
  if (value_bytes > std::min<std::size_t>(limit_bytes, UINT32_MAX / 2)) {
    return WriteStatus::out_of_memory;
  }
  if (!catalog_.large_writes.try_admit(value_bytes, limit_bytes)) return WriteStatus::must_wait;
  pending_.staged = std::make_unique<PendingWrite::Staged>(
      PendingWrite::Staged{.key = std::string(key_.bytes),
                           .value = {.id = 0,
                                     .total_bytes = static_cast<std::uint32_t>(value_bytes),
                                     .piece_bytes = static_cast<std::uint32_t>(
                                         catalog_.segments().max_piece_bytes(key_.bytes.size()))},
                           .kept_version = kept_version,
                           .index_rebuilds = catalog_.index_health.rebuilds()});
  return WriteStatus::done;
}

WriteStatus LockedKey::write_next_piece(const NewItem& item) {
  LargeValue& value = pending_.staged->value;
  const std::uint32_t number = pending_.staged->pieces_written;
  const std::size_t offset = std::size_t{number} * value.piece_bytes;
  const RecordFields fields = {
      .kind = RecordKind::piece,
      .key = key_.bytes,
      .value_bytes = std::min<std::size_t>(value.piece_bytes, value.total_bytes - offset),
      .expiry_or_piece_number = number};
  Append append = batch_.head().reserve(fields.size_bytes(), Claim::items);
  if (!append) return lack_of_space();
  if (value.id == 0) {
    value.id = next_sequence();
    catalog_.large_writes.name(value.id);
  }
  append.write(fields, value.id,
               [&](char* target) { item.copy_value(offset, fields.value_bytes, target); });
  const WriteStatus status = insert(Catalog::piece_hash(key_, value.id, number), append);
  if (status == WriteStatus::done) {
    ++pending_.staged->pieces_written;
    batch_.large_bytes_ += fields.value_bytes;
    pending_.waiting_since.reset();
  }
  return status;
}

}  // namespace stillcached
