/// When PmapIndex makes a new table, of what size, and how the keys get there.
#include <algorithm>
#include <array>
#include <span>
#include <stdexcept>
#include <utility>

#include "core/index/pmap/pmap_index.h"

namespace stillcached {
namespace {

using pmap::Table;

constexpr std::size_t kLinesPerChunk = 32;

std::size_t bytes_to_hold(std::size_t keys, std::size_t percent) {
  return keys * sizeof(pmap::Slot) * 100 / percent;
}

/// The last fifth of a successor is a margin for the error of the sampled counts.
std::size_t most_keys_during_migration(std::size_t slots) { return slots * 4 / 5; }

/// A new table is sized to be half full. Under -M, items may not use the room that the next table
/// will need, so it is made smaller.
std::size_t next_table_bytes(std::size_t keys, const IndexSpace& space) {
  return bytes_to_hold(keys, space.when_full() == WhenFull::evict ? 50 : 60);
}

}  // namespace

PmapIndex::PmapIndex(const IndexContext& context, IndexStart start)
    : space_(context.space),
      hasher_(context.hasher),
      persistence_(context.persistence),
      root_(*reinterpret_cast<pmap::Root*>(context.root.data())),
      words_(persistence_),
      tables_(context, open_oldest(context, start)) {
  if (const auto successor = root_.successor()) {
    // The pool does not record which chunks were done, so the migration starts over. Skipping the
    // sentinels takes little time.
    begin_migration(tables_.oldest(), std::make_unique<Table>(space_.open(successor->array),
                                                              successor->salt_number, words_));
  }
}

std::unique_ptr<Table> PmapIndex::open_oldest(const IndexContext& context, IndexStart start) {
  if (start == IndexStart::empty) {
    ExtentArray& array = space_.create();
    const auto [free_bytes, most_keys] = context.expected;
    while (space_.grow(array) == IndexSpace::Growth::grown &&
           array.size_bytes() + space_.extent_bytes() <= free_bytes &&
           array.size_bytes() / sizeof(pmap::Slot) * 2 / 3 < most_keys) {
    }
    if (array.size_bytes() == 0) throw std::runtime_error("the pool has no extent for the index");
    root_.create({array.id(), context.fresh_number}, persistence_);
    return std::make_unique<Table>(array, context.fresh_number, words_);
  }
  const pmap::Root::TableName oldest = root_.oldest();
  // A killed process may have changed the root without making it durable.
  if (start == IndexStart::after_crash) root_.flush(persistence_);
  return std::make_unique<Table>(space_.open(oldest.array), oldest.salt_number, words_);
}

void PmapIndex::begin_migration(Table& table, std::unique_ptr<Table> next) {
  const std::size_t room = most_keys_during_migration(next->slot_count());
  const std::size_t headroom = room - std::min(room, next->used_slots() + table.live_keys());
  tables_.append(std::move(next), table.line_count() / kLinesPerChunk, headroom);
}

bool PmapIndex::is_crowded(const Table& table) {
  // At a load of three quarters, and with no tombstone, 37% of the lines are full.
  return table.live_keys() * 4 >= table.slot_count() * 3 ||
         table.full_lines() * 2 >= table.line_count();
}

bool PmapIndex::is_sparse(const Table& table) const {
  return table.live_keys() * 8 < table.slot_count() &&
         table.array().size_bytes() > space_.extent_bytes();
}

std::size_t PmapIndex::peak_bytes(std::size_t keys) const {
  const std::size_t next_bytes = next_table_bytes(keys, space_);
  return std::max(capacity_slots() * sizeof(pmap::Slot), next_bytes) + next_bytes;
}

ResizeOutcome PmapIndex::resize_step() {
  return tables_.step(Resize{*this, tables_.moved_in_background});
}

ResizeOutcome PmapIndex::make_room(Hash hash) {
  Table& table = tables_.oldest();
  if (table.next() == nullptr) {
    if (table.is_at_key_limit()) return ResizeOutcome::waiting;
    const Table::Room room = table.find_vacancy(hash).room;
    if (room == Table::Room::found || room == Table::Room::frozen) return ResizeOutcome::idle;
    if (room == Table::Room::too_many_lookalikes || !is_crowded(table)) {
      return table.next() == nullptr ? ResizeOutcome::impossible : ResizeOutcome::idle;
    }
    tables_.want_resize(table);
  }
  return tables_.step(Resize{*this, tables_.moved_by_writers});
}

/// Adds one extent to the next table, or begins the migration to it.
ResizeOutcome PmapIndex::Resize::prepare(Table& table) const {
  IndexSpace& space = index.space_;
  ExtentArray*& array = index.unfinished_;
  const auto give_up = [&](ResizeOutcome outcome) {
    if (array != nullptr) space.retire(*std::exchange(array, nullptr));
    return outcome;
  };
  if (!is_crowded(table) && !index.is_sparse(table)) return give_up(ResizeOutcome::idle);

  // If the index's share of the pool is too small for the usual size, accept a table that is up to
  // two thirds full.
  const std::size_t keys = table.keys_to_plan_for();
  const std::size_t spare_bytes =
      space.share_bytes() - std::min(space.share_bytes(), table.array().size_bytes());
  if (bytes_to_hold(keys, 66) > spare_bytes) return give_up(ResizeOutcome::impossible);
  if (array == nullptr) array = &space.create();
  if (array->size_bytes() < std::min(next_table_bytes(keys, space), spare_bytes)) {
    const IndexSpace::Growth growth = space.grow(*array);
    if (growth == IndexSpace::Growth::grown) return ResizeOutcome::progressed;
    // `over_share` means that a retired table has yet to be freed, so it is worth waiting.
    return growth == IndexSpace::Growth::no_extent_now ? ResizeOutcome::needs_extent
                                                       : ResizeOutcome::waiting;
  }

  // The keys are counted again once the limit holds, since this thread may have stalled.
  table.limit_keys(most_keys_during_migration(array->size_bytes() / sizeof(pmap::Slot)));
  if (table.is_at_key_limit()) {
    table.lift_key_limit();
    return ResizeOutcome::progressed;
  }

  const std::size_t old_bytes = table.array().size_bytes();
  if (array->size_bytes() > old_bytes) index.counters_.growths.add();
  if (array->size_bytes() == old_bytes) index.counters_.purges.add();
  if (array->size_bytes() < old_bytes) index.counters_.shrinks.add();
  // Only a smaller table needs a new salt (see salt.h). Keeping the salt lets a migration write the
  // new table sequentially.
  constexpr std::uint64_t kFarFromAnyEra = (std::uint64_t{1} << 40) + 1;
  const std::uint64_t salt_number =
      (table.salt_number() + (array->size_bytes() < old_bytes ? kFarFromAnyEra : 0)) %
      (std::uint64_t{1} << CheckedWord::kValueBits);
  index.root_.add_successor({array->id(), salt_number}, index.persistence_);
  index.begin_migration(
      table, std::make_unique<Table>(*std::exchange(array, nullptr), salt_number, index.words_));
  return ResizeOutcome::progressed;
}

bool PmapIndex::Resize::migrate(Table& table, std::size_t chunk) const {
  constexpr std::size_t kSlots = kLinesPerChunk * kSlotsPerLine;
  std::array<std::pair<std::size_t, int>, kSlots> places;
  std::array<pmap::Slot*, kSlots> sources;
  std::array<Reference, kSlots> references;
  std::size_t count = 0;
  for (std::size_t line = chunk * kLinesPerChunk; line < (chunk + 1) * kLinesPerChunk; ++line) {
    // Vacant slots are frozen too, to stop an insert that began before there was a successor.
    for (int slot = 0; slot < kSlotsPerLine; ++slot) {
      const pmap::Entry entry = table.freeze(line, slot);
      if (!entry.is_live()) continue;
      places[count] = {line, slot};
      sources[count] = &table.line(line).slots[slot];
      references[count++] = entry.reference();
    }
    // Make the sources durable first, or a crash could keep a copy while its source reverts to an
    // older value.
    index.words_.help(table.line(line));
  }
  if (count == 0) return true;

  std::array<Hash, kSlots> hashes;
  index.hasher_.hash_all(std::span(references).first(count), std::span(hashes).first(count));
  std::array<pmap::Slot*, kSlots> copies;
  for (std::size_t i = 0; i < count; ++i) copies[i] = table.next()->adopt(hashes[i], *sources[i]);
  index.words_.persist_all(copies, count);  // before the sources are sealed
  for (std::size_t i = 0; i < count; ++i) table.seal(places[i].first, places[i].second);
  index.words_.persist_all(sources, count);  // so that readers need not flush them
  slots_moved.add(count);
  return true;
}

void PmapIndex::Resize::conclude(Table& /*table*/) const {
  index.root_.drop_oldest(index.persistence_);
}

}  // namespace stillcached
