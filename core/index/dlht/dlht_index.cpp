#include "core/index/dlht/dlht_index.h"

#include <algorithm>
#include <memory>
#include <new>

#include "core/base/check.h"
#include "core/index/audit.h"

namespace stillcached {
namespace {

using dlht::Header;
using dlht::Table;

constexpr std::size_t kLeastBins = 256;
constexpr std::size_t kBinsPerChunk = 256;
/// Link buckets are numbered in 32 bits.
constexpr std::size_t kMostBins = std::size_t{1} << 32;

/// Erases do not free link buckets, so under steady inserts and erases the links run out at any
/// load. Below this load, the table is copied at the same size to reclaim them instead of doubled.
constexpr std::size_t kLeastPercentToGrow = 40;
/// Below this load, only keys that were chosen to collide fill a whole bin.
constexpr std::size_t kLeastPercentForAFullBin = 20;

bool is_worth_doubling(const Table& table) {
  const std::size_t percent = table.has_full_bin ? kLeastPercentForAFullBin : kLeastPercentToGrow;
  return table.keys.value() * 100 >= table.slot_count() * percent;
}

std::unique_ptr<Table> first_table(const IndexSpace& space, IndexStart start) {
  CHECK(start == IndexStart::empty);
  std::size_t count = kLeastBins;
  while (Table::bytes_for(2 * count) <= space.last_table_bytes()) count *= 2;
  return std::make_unique<Table>(count, nullptr);
}

}  // namespace

DlhtIndex::DlhtIndex(const IndexContext& context, IndexStart start)
    : space_(context.space),
      hasher_(context.hasher),
      tables_(context, first_table(space_, start)) {}

DlhtIndex::LocatedBin DlhtIndex::locate_open(Hash hash) {
  LocatedBin located = locate(hash);
  if (located.header.state() == Header::State::open) return located;
  counters_.transfers_awaited.add();
  for (Backoff backoff; located.header.state() != Header::State::open; located = locate(hash)) {
    backoff.pause();
  }
  return located;
}

std::optional<unsigned> DlhtIndex::slot_holding(const LocatedBin& located, Hash hash,
                                                Reference reference) {
  const auto& [table, bin, header] = located;
  for (const bool in_links : {false, true}) {
    unsigned slots =
        in_links ? table->match_in_links(*bin, header, hash) : table->match(*bin, header, hash);
    for (; slots != 0; slots &= slots - 1) {
      const unsigned number = std::countr_zero(slots);
      if (table->slot(*bin, number).load_reference() == reference) return number;
    }
  }
  CHECK(bin->load_header() != header);
  return std::nullopt;
}

bool DlhtIndex::insert(Hash hash, Reference reference) {
  for (;; counters_.write_retries.add()) {
    auto [table, bin, header] = locate_open(hash);
    const unsigned number = header.first_free_slot();
    if (number == dlht::kBinSlots) break;
    if (!Table::is_chained(*bin, number)) {
      if (!table->chain(*bin, number)) break;
      if (number > dlht::kPrimarySlots) counters_.long_chains.add();
      if (table->is_short_of_links()) tables_.want_resize(*table);
    }
    if (!bin->header.compare_exchange_strong(header, header.with_claimed(number))) continue;
    table->slot(*bin, number).fill({reference, hash});
    // If a transfer starts before the slot is valid, it does not copy the slot, and the insert
    // retries.
    for (header = header.with_claimed(number); header.state() == Header::State::open;) {
      if (!bin->header.compare_exchange_weak(header, header.with_valid(number))) continue;
      table->keys.add(hash);
      return true;
    }
  }
  counters_.refused_inserts.add();
  return false;
}

void DlhtIndex::replace(Hash hash, Reference from, Reference to) {
  for (;; counters_.write_retries.add()) {
    const LocatedBin located = locate_open(hash);
    const std::optional<unsigned> number = slot_holding(located, hash, from);
    if (number && located.table->slot(*located.bin, *number).swap_if({from, hash}, {to, hash}))
      return;
  }
}

void DlhtIndex::erase(Hash hash, Reference reference) {
  for (;; counters_.write_retries.add()) {
    LocatedBin located = locate_open(hash);
    const std::optional<unsigned> number = slot_holding(located, hash, reference);
    if (number && located.bin->header.compare_exchange_strong(located.header,
                                                              located.header.without(*number))) {
      if (located.table->is_packed) located.table->is_packed = false;
      return located.table->keys.remove(hash);
    }
  }
}

ResizeOutcome DlhtIndex::resize_step() {
  return tables_.step(Growth{*this, tables_.moved_in_background});
}

ResizeOutcome DlhtIndex::make_room(Hash hash) {
  const auto [table, bin, header] = locate_open(hash);
  const unsigned number = header.first_free_slot();
  const bool is_full = number == dlht::kBinSlots;
  if (!is_full && (Table::is_chained(*bin, number) || table->has_link_for(number))) {
    return ResizeOutcome::idle;
  }
  const Growth growth{*this, tables_.moved_by_writers};
  if (table->next() != nullptr) {
    // This writer needs only its own bin transferred. It also moves a chunk, so that the migration
    // finishes even if no rehash thread runs.
    tables_.moved_by_writers.add(table->transfer(table->bin_number(hash)));
    tables_.step(growth);
    return ResizeOutcome::progressed;
  }
  if (is_full) table->has_full_bin = true;
  if (is_full && !is_worth_doubling(*table)) return ResizeOutcome::impossible;
  tables_.want_resize(*table);
  return tables_.step(growth);
}

ResizeOutcome DlhtIndex::Growth::prepare(Table& table) const {
  const bool doubles = is_worth_doubling(table);
  const std::size_t count = table.bin_count() * (doubles ? 2 : 1);
  if (count > kMostBins || Table::bytes_for(count) > index.space_.memory_limit_bytes()) {
    return ResizeOutcome::impossible;
  }
  if (!doubles && (table.is_packed || !table.has_links_to_win_back()))
    return ResizeOutcome::impossible;
  try {
    index.tables_.append(std::make_unique<Table>(count, &table), table.bin_count() / kBinsPerChunk,
                         0);
  } catch (const std::bad_alloc&) {
    return ResizeOutcome::impossible;
  }
  index.space_.note_table_bytes(Table::bytes_for(count));
  if (!doubles) index.counters_.compactions.add();
  return ResizeOutcome::progressed;
}

bool DlhtIndex::Growth::migrate(Table& table, std::size_t chunk) const {
  const std::size_t first = chunk * kBinsPerChunk;
  std::uint64_t moved = 0;
  for (std::size_t number = first; number < first + kBinsPerChunk; ++number) {
    table.prefetch_link(std::min(number + 8, first + kBinsPerChunk - 1));
    moved += table.transfer(number);
    // A writer may be transferring this bin for itself.
    for (Backoff backoff; table.bin(number).load_header().state() != Header::State::transferred;) {
      backoff.pause();
    }
  }
  slots_moved.add(moved);
  return true;
}

std::optional<ScanCursor> DlhtIndex::collect(ScanCursor cursor,
                                             std::vector<Reference>& references) const {
  const Table& table = tables_.oldest();
  const std::size_t first = table.bin_number(cursor);
  const std::size_t end = std::min(first + kBinsPerChunk, table.bin_count());
  for (std::size_t number = first; number < end; ++number) table.collect(number, references);
  return end < table.bin_count() ? std::optional(table.lowest_hash(end)) : std::nullopt;
}

IndexAudit DlhtIndex::self_check() {
  ReferenceAudit audit(hasher_);
  for (const Table* table = &tables_.oldest(); table != nullptr; table = table->next()) {
    for (std::size_t number = 0; number < table->bin_count(); ++number) {
      dlht::Bin& bin = table->bin(number);
      const Header header = bin.load_header();
      audit.require(header.state() != Header::State::in_transfer, "a transfer has stopped", number);
      if (header.state() != Header::State::open) continue;
      for (unsigned rest = header.valid_slots(); rest != 0; rest &= rest - 1) {
        const dlht::Slot& slot = table->slot(bin, std::countr_zero(rest));
        audit.count(slot.load_reference());
        const Hash hash = audit.hash_of(slot.load_reference());
        audit.require(hash == slot.load_hash() && locate(hash).bin == &bin,
                      "a key has the wrong bin or hash", number);
      }
    }
  }
  return audit.finish();
}

IndexStats DlhtIndex::stats() const {
  IndexStats stats = tables_.stats();
  stats.details = {{"long_chains", counters_.long_chains.value()},
                   {"read_retries", counters_.read_retries.value()},
                   {"write_retries", counters_.write_retries.value()},
                   {"transfers_awaited", counters_.transfers_awaited.value()},
                   {"refused_inserts", counters_.refused_inserts.value()},
                   {"compactions", counters_.compactions.value()}};
  return stats;
}

}  // namespace stillcached
