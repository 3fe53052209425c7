#include "core/catalog/catalog.h"

#include <algorithm>
#include <array>

namespace stillcached {

Catalog::Catalog(const Pool& opened_pool, const Clock& time, const ServingOptions& options)
    : pool_(opened_pool),
      max_value_bytes_(options.max_value_bytes),
      clock_(pool_, time),
      free_extents_(pool_, options.when_full),
      tier_pages_(pool_, free_extents_),
      log_(pool_, free_extents_, clock_, options.session_count),
      group_commit_(log_.segments().syncs(), epochs_, options.durability),
      flush_all_rule_(pool_, log_, locks_, group_commit_, change_listener_),
      prefix_rules_(pool_, log_.eras(), locks_, group_commit_, change_listener_),
      access_levels_(log_.segments(), epochs_),
      access_times_(log_.eras(), clock_.now(), options.session_count),
      quota_(free_extents_.running_low()),
      index_health_(free_extents_.running_low()),
      hash_seed_(pool_.identity().hash_seed),
      segments_(log_.segments()) {}

void Catalog::open_index(std::string_view engine, IndexStart start, ExpectedSize expected) {
  index_space_.emplace(pool_, free_extents_, epochs_);
  IndexContext context = index_context();
  context.expected = expected;
  context.fresh_number = log_.eras().current();
  index_.emplace(engine, context, pool_.root(), start);
  index_space_->free_unopened();
}

std::size_t Catalog::drop_index() {
  index_.reset();
  const std::size_t bytes = index_space_.emplace(pool_, free_extents_, epochs_).used_bytes();
  index_space_->free_unopened();
  segments().free_quarantined();
  const std::span<std::byte> index_part = pool_.root().index_part();
  std::ranges::fill(index_part, std::byte{0});
  pool_.persistence().flush_and_fence(FlushKind::root, index_part.data(), index_part.size());
  return bytes;
}

IndexContext Catalog::index_context() {
  return {.space = *index_space_,
          .root = pool_.root().engine_root,
          .persistence = pool_.persistence(),
          .epochs = epochs_,
          .hasher = *this,
          .resize_wanted = resize_wanted_};
}

void Catalog::set_limit(std::size_t bytes) {
  CHECK(bytes <= pool_.budget_bytes());
  {
    const std::scoped_lock lock(limit_mutex_);
    wanted_limit_bytes_ = bytes;
  }
  keep_limit_workable();
  note_room_made();
}

std::size_t Catalog::least_limit_bytes() const {
  const std::size_t working_extents = free_extents_.least_target() + 2 * log_.head_count();
  return std::min(pool_.budget_bytes(),
                  index_space_->used_bytes() + working_extents * pool_.extent_bytes());
}

void Catalog::record_largest_value(bool may_lower) {
  const std::scoped_lock lock(largest_value_mutex_);
  const std::size_t bytes = segments().large_values().largest();
  CheckedWord& word = pool_.root().largest_value_bytes;
  // A damaged word stands for the largest possible value, so to replace it is to lower it.
  const std::optional<std::uint64_t> recorded = word.try_load();
  if (may_lower ? recorded != bytes : recorded && *recorded < bytes) word = bytes;
}

void Catalog::keep_limit_workable() {
  const std::scoped_lock lock(limit_mutex_);
  const std::size_t bytes = std::max(wanted_limit_bytes_, least_limit_bytes());
  const std::size_t unwanted = (pool_.budget_bytes() - bytes) / pool_.extent_bytes();
  if (unwanted != free_extents_.unwanted()) free_extents_.set_unwanted(unwanted);
}

Hash Catalog::piece_hash(const Key& key, Sequence run_id, std::uint32_t number) {
  const std::array<std::uint64_t, 2> name = {run_id, number};
  return hash_bytes(name.data(), sizeof(name), key.hash);
}

ItemDetails Catalog::details_of(const Key& key, Reference item) const {
  const Record record = segments_.record(item);
  const bool is_inline = record.kind() == RecordKind::item;
  const ValuePlace elsewhere =
      record.kind() == RecordKind::stub ? ValuePlace::tier : ValuePlace::pieces;
  return {.was_read = access_levels_.was_read(item),
          .last_access = access_times_.last_access(key.hash, record.sequence()),
          .stored_bytes = record.size_bytes() + (is_inline ? 0 : record.total_value_bytes()),
          .place = is_inline ? ValuePlace::record : elsewhere};
}

bool Catalog::index_reaches_into(ExtentId extent, EpochParticipant& participant) {
  bool reaches = false;
  const auto note = [&](Reference reference) { reaches |= pool_.extent_of(reference) == extent; };
  for (std::optional cursor = IndexCursor(); cursor && !reaches;) {
    const EpochGuard epoch(participant);
    cursor = index().for_each(*cursor, note);
  }
  return reaches;
}

[[gnu::flatten, gnu::noinline]] Reference Catalog::find_item(const Key& key) {
  return index().find(key.hash, [&](Reference reference) {
    if (!segments_.is_within_bounds(reference)) return false;
    const Record record = segments_.record(reference);
    return is_same_key(record.key(), key.bytes) && record.is_item();
  });
}

Reference Catalog::find_piece(const Key& key, Sequence run_id, std::uint32_t number) {
  return index().find(piece_hash(key, run_id, number), [&](Reference reference) {
    const std::optional<Record> record = segments_.record_within_bounds(reference);
    return record && record->kind() == RecordKind::piece && record->sequence() == run_id &&
           record->piece_number() == number && record->key() == key.bytes;
  });
}

bool Catalog::has_all_pieces(const Key& key, const LargeValue& value) {
  for (const PieceRun& run : value.runs()) {
    for (std::uint32_t number = 0; number < run.piece_count(); ++number) {
      if (find_piece(key, run.id, number) == kNoReference) return false;
    }
  }
  return true;
}

Reference Catalog::find_owner(const Key& key, Sequence run_id) {
  const Reference reference = find_item(key);
  if (reference == kNoReference || !verify(reference)) return kNoReference;
  const Record item = segments_.record(reference);
  const bool owns = item.kind() == RecordKind::large_item && item.large_value().has_run(run_id);
  return owns ? reference : kNoReference;
}

bool Catalog::collides(Hash hash) {
  // Every engine can hold nearly twice this many keys with the same hash.
  constexpr int kMostTwins = 8;
  int twins = 0;
  return index().find(hash, [&](Reference reference) {
    const std::optional<Record> record = segments_.record_within_bounds(reference);
    return record && index_hash(key(record->key()), *record) == hash && ++twins == kMostTwins;
  }) != kNoReference;
}

void Catalog::report_removal(const Key& key, Record item) {
  // The listener knows of the flushes already, and the time tells it of all that have expired.
  if (is_covered_by_rule(item)) return;
  const UnixTime now = clock_.now();
  ChangeListener& listener = *change_listener();
  item.has_expired(now) ? listener.note_time(now) : listener.note_gone(key.bytes, key.hash);
}

void Catalog::remove_pieces(const Key& key, const LargeValue& value) {
  for (const PieceRun& run : value.runs()) remove_pieces(key, run.id, run.piece_count());
}

void Catalog::remove_pieces(const Key& key, Sequence run_id, std::uint32_t piece_count) {
  try {
    for (std::uint32_t number = 0; number < piece_count; ++number) {
      const Reference piece = find_piece(key, run_id, number);
      if (piece == kNoReference) continue;
      index().erase(piece_hash(key, run_id, number), piece);
      note_dead(piece);
    }
  } catch (const IndexDamage&) {
    // The usage scan that follows the rebuild removes the remaining pieces.
    index_health_.note_damage();
  }
}

void Catalog::hash_all(std::span<const Reference> references, std::span<Hash> hashes) const {
  constexpr std::size_t kLookAhead = 16;
  const auto prefetch_key = [&](std::size_t position) {
    if (position >= references.size()) return;
    prefetch(pool_.at(references[position]));
    prefetch(pool_.at(references[position]) + kCacheLineBytes - 1);
  };
  for (std::size_t position = 0; position < kLookAhead; ++position) prefetch_key(position);
  for (std::size_t position = 0; position < references.size(); ++position) {
    prefetch_key(position + kLookAhead);
    // The calling engine may hold locks, so damage is noted instead of thrown.
    if (!has_sound_guard(references[position])) index_health_.note_damage();
    const std::optional<Record> record =
        segments_.record_within_bounds(without_guard(references[position]));
    hashes[position] = record ? index_hash(key(record->key()), *record) : 0;
  }
}

}  // namespace stillcached
