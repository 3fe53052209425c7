#include "core/catalog/catalog.h"

#include <algorithm>
#include <array>
#include <cstring>

namespace stillcached {
namespace {

/// For most keys, a call of memcmp would cost more than this.
bool is_same_key(std::string_view one, std::string_view other) {
  constexpr std::size_t kEndBytes = 16;
  if (one.size() != other.size()) return false;
  if (one.size() < kEndBytes || one.size() > 2 * kEndBytes) return one == other;
  const auto is_same_at = [&](std::size_t offset) {
    return std::memcmp(&one[offset], &other[offset], kEndBytes) == 0;
  };
  return is_same_at(0) && is_same_at(one.size() - kEndBytes);
}

}  // namespace

Catalog::Catalog(const Pool& opened_pool, const Clock& time, const CatalogOptions& options)
    : pool(opened_pool),
      max_value_bytes(options.max_value_bytes),
      clock(pool, time),
      free_extents(pool, options.when_full),
      log(pool, free_extents, clock, options.session_count),
      commits(log.segments().syncs(), epochs, options.durability),
      flush_rule(pool, log, locks, commits),
      prefix_rules(pool, log.eras(), locks, commits),
      access_levels(pool),
      access_times(log.eras(), clock.now(), options.session_count),
      quota(free_extents.running_low()),
      index_health(free_extents.running_low()),
      hash_seed_(pool.identity().hash_seed),
      segments_(log.segments()) {}

void Catalog::open_index(std::string_view engine, IndexStart start, ExpectedSize expected) {
  index_space.emplace(pool, free_extents, epochs);
  IndexContext context = index_context();
  context.expected = expected;
  context.fresh_number = log.eras().current();
  index_.emplace(engine, context, pool.root(), start);
  index_space->free_unopened();
}

std::size_t Catalog::drop_index() {
  index_.reset();
  const std::size_t bytes = index_space.emplace(pool, free_extents, epochs).used_bytes();
  index_space->free_unopened();
  segments().free_quarantined();
  const std::span<std::byte> index_part = pool.root().index_part();
  std::ranges::fill(index_part, std::byte{0});
  pool.persistence().flush_and_fence(FlushKind::root, index_part.data(), index_part.size());
  return bytes;
}

IndexContext Catalog::index_context() {
  return {.space = *index_space,
          .root = pool.root().engine_root,
          .persistence = pool.persistence(),
          .epochs = epochs,
          .hasher = *this,
          .resize_wanted = resize_wanted_};
}

void Catalog::set_limit(std::size_t bytes) {
  CHECK(bytes <= pool.budget_bytes());
  {
    const std::scoped_lock lock(limit_mutex_);
    wanted_limit_bytes_ = bytes;
  }
  keep_limit_workable();
  note_room_made();
}

std::size_t Catalog::least_limit_bytes() const {
  const std::size_t working_extents = free_extents.least_target() + 2 * log.head_count();
  return std::min(pool.budget_bytes(),
                  index_space->used_bytes() + working_extents * pool.extent_bytes());
}

void Catalog::keep_limit_workable() {
  const std::scoped_lock lock(limit_mutex_);
  const std::size_t bytes = std::max(wanted_limit_bytes_, least_limit_bytes());
  const std::size_t unwanted = (pool.budget_bytes() - bytes) / pool.extent_bytes();
  if (unwanted != free_extents.unwanted()) free_extents.set_unwanted(unwanted);
}

Hash Catalog::piece_hash(const Key& key, Sequence value_id, std::uint32_t number) {
  const std::array<std::uint64_t, 2> name = {value_id, number};
  return hash_bytes(name.data(), sizeof(name), key.hash);
}

ItemDetails Catalog::details_of(const Key& key, Reference item) const {
  const Record record = segments_.record(item);
  const bool is_large = record.kind() == RecordKind::large_item;
  return {.was_read = access_levels.was_read(item),
          .last_access = access_times.last_access(key.hash, record.sequence()),
          .stored_bytes = record.size_bytes() + (is_large ? record.large_value().total_bytes : 0)};
}

bool Catalog::index_reaches_into(ExtentId extent, EpochParticipant& participant) {
  bool reaches = false;
  const auto note = [&](Reference reference) { reaches |= pool.extent_of(reference) == extent; };
  for (std::optional cursor = IndexCursor(); cursor && !reaches;) {
    const EpochGuard epoch(participant);
    cursor = index().for_each(*cursor, note);
  }
  return reaches;
}

[[gnu::flatten, gnu::noinline]] Reference Catalog::find_item(const Key& key) {
  return index().find(key.hash, [&](Reference reference) {
    const Record record = segments_.record(reference);
    return segments_.is_within_bounds(reference) && is_same_key(record.key(), key.bytes) &&
           record.is_item();
  });
}

Reference Catalog::find_piece(const Key& key, Sequence value_id, std::uint32_t number) {
  return index().find(piece_hash(key, value_id, number), [&](Reference reference) {
    const std::optional<Record> record = segments_.record_within_bounds(reference);
    return record && record->kind() == RecordKind::piece && record->sequence() == value_id &&
           record->piece_number() == number && record->key() == key.bytes;
  });
}

Reference Catalog::find_owner(const Key& key, Sequence value_id) {
  const Reference reference = find_item(key);
  if (reference == kNoReference || !verify(reference)) return kNoReference;
  const Record item = segments_.record(reference);
  const bool owns = item.kind() == RecordKind::large_item && item.large_value().id == value_id;
  return owns ? reference : kNoReference;
}

bool Catalog::collides(Hash hash) {
  // Every engine holds nearly twice as many keys of one hash.
  constexpr int kMostTwins = 8;
  int twins = 0;
  return index().find(hash, [&](Reference reference) {
    const std::optional<Record> record = segments_.record_within_bounds(reference);
    return record && index_hash(key(record->key()), *record) == hash && ++twins == kMostTwins;
  }) != kNoReference;
}

void Catalog::remove(const Key& key, Reference reference) {
  const Record record = segments_.record(reference);
  commits.note_write(key.hash);
  index().erase(index_hash(key, record), reference);
  note_dead(reference);
  if (record.kind() == RecordKind::large_item) {
    remove_pieces(key, record.large_value().id, record.large_value().piece_count());
  }
}

void Catalog::bury(const Key& key, Reference reference, Append& append, Sequence sequence) {
  append.write(tombstone_of(key), sequence, [](char*) {});
  remove(key, reference);
  append.commit();
}

void Catalog::remove_pieces(const Key& key, Sequence value_id, std::uint32_t piece_count) {
  try {
    for (std::uint32_t number = 0; number < piece_count; ++number) {
      const Reference piece = find_piece(key, value_id, number);
      if (piece == kNoReference) continue;
      index().erase(piece_hash(key, value_id, number), piece);
      note_dead(piece);
    }
  } catch (const IndexDamage&) {
    // The census after the rebuild removes the rest.
    index_health.note_damage();
  }
}

void Catalog::hash_all(std::span<const Reference> references, std::span<Hash> hashes) const {
  constexpr std::size_t kLookAhead = 16;
  const auto prefetch_key = [&](std::size_t position) {
    if (position >= references.size()) return;
    prefetch(pool.at(references[position]));
    prefetch(pool.at(references[position]) + kCacheLineBytes - 1);
  };
  for (std::size_t position = 0; position < kLookAhead; ++position) prefetch_key(position);
  for (std::size_t position = 0; position < references.size(); ++position) {
    prefetch_key(position + kLookAhead);
    // The engine may hold locks, so this does not throw.
    if (!has_sound_guard(references[position])) index_health.note_damage();
    const std::optional<Record> record =
        segments_.record_within_bounds(without_guard(references[position]));
    hashes[position] = record ? index_hash(key(record->key()), *record) : 0;
  }
}

}  // namespace stillcached
