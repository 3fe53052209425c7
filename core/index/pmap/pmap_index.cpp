/// PmapIndex's writes, scans, self-check and statistics. Resizing is in pmap_resize.cpp.
#include "core/index/pmap/pmap_index.h"

#include "core/base/check.h"
#include "core/index/audit.h"

namespace stillcached {
namespace {

using pmap::Entry;
using pmap::Table;

/// Whether a new key may go into the successor during a migration. Room is reserved for the keys
/// that have yet to be copied, because copying them must not fail.
bool admits_to_successor(Table& table) {
  const Table& successor = *table.next();
  return (successor.used_slots() + table.live_keys()) * 5 < successor.slot_count() * 4 &&
         table.migration.admit();
}

bool holds(const Table& table, Hash hash, Reference reference) {
  return table.search(
      hash, [reference](std::size_t, int, Entry entry) { return entry.reference() == reference; });
}

}  // namespace

bool PmapIndex::insert(Hash hash, Reference reference) {
  for (Table* table = &tables_.oldest();;) {
    if (table->next() != nullptr) {
      if (!admits_to_successor(*table)) break;
      table = table->next();
      continue;
    }
    if (table->is_at_key_limit()) break;
    const Table::Vacancy vacancy = table->find_vacancy(hash);
    if (vacancy.room == Table::Room::frozen) {
      if (table->next() == nullptr) throw IndexDamage("a slot is frozen in the newest table");
      continue;
    }
    if (vacancy.room != Table::Room::found) break;
    if (!table->insert(vacancy, Entry(hash, reference))) {
      counters_.write_retries.add();
      continue;
    }
    if (table->is_sampled(vacancy.line) && is_crowded(*table)) tables_.want_resize(*table);
    return true;
  }
  counters_.refused_inserts.add();
  return false;
}

void PmapIndex::rewrite(Hash hash, Reference from, Reference to) {
  for (Table* table = &tables_.oldest();;) {
    std::size_t line = 0;
    int slot = 0;
    Entry seen;
    const bool is_here = table->search(hash, [&](std::size_t number, int position, Entry entry) {
      line = number;
      slot = position;
      seen = entry;
      return entry.reference() == from;
    });
    if (Table* successor = table->next()) {
      // Only the newest table is written, so that a copy never differs from its source. If the key
      // is still in this table, migrate it first.
      if (is_here) {
        pmap::Slot& source = table->line(line).slots[slot];
        table->freeze(line, slot);
        if (pmap::Slot* copy = successor->adopt(hash, source)) {
          words_.persist(FlushKind::moved_slot, *copy);  // before the source is sealed
        }
        table->seal(line, slot);
        words_.persist(FlushKind::moved_slot, source);  // or a crash could restore the old key
      }
      table = successor;
      continue;
    }
    CHECK(is_here);
    if (seen.is_frozen()) throw IndexDamage("a slot is frozen in the newest table");
    if (table->overwrite(line, slot, seen,
                         to != kNoReference ? Entry(hash, to) : seen.as_tombstone())) {
      if (to == kNoReference && table->is_sampled(line) && is_sparse(*table)) {
        tables_.want_resize(*table);
      }
      return;
    }
    counters_.write_retries.add();
  }
}

std::optional<ScanCursor> PmapIndex::collect(ScanCursor cursor,
                                             std::vector<Reference>& references) const {
  constexpr std::size_t kLinesPerPart = 128;
  constexpr ScanCursor kSaltBits = 0xffff;
  const auto start_of = [](const Table& table) { return table.salt_number() % kSaltBits + 1; };
  // Tables with the same salt are scanned together, and before any later table, because keys only
  // move to later tables. If no table has the cursor's salt any more, the scan starts over.
  const Table& oldest = tables_.oldest();
  const Table* front = &oldest;
  const ScanCursor start = cursor & kSaltBits;
  while (start_of(*front) != start && front->next() != nullptr) front = front->next();
  const bool starts_over = start_of(*front) != start;
  if (starts_over) front = &oldest;
  const Hash first = starts_over ? 0 : cursor & ~kSaltBits;
  const Hash last =
      (first + std::min(~first, ~Hash{0} / front->line_count() * kLinesPerPart)) | kSaltBits;
  std::vector<Entry> entries;
  const Table* table = front;
  do {
    table->collect(first, last, entries);
    table = table->next();
  } while (table != nullptr && start_of(*table) == start_of(*front));
  // Linear probing puts keys past their home lines, so some entries are outside the range. Only a
  // key's record gives its hash.
  for (const Entry entry : entries) references.push_back(entry.reference());
  std::vector<Hash> hashes(entries.size());
  hasher_.hash_all(references, hashes);
  references.clear();
  for (std::size_t i = 0; i < entries.size(); ++i) {
    const bool has_damaged_record = Entry(hashes[i], kNoReference).tag() != entries[i].tag();
    const Hash salted = front->salted(hashes[i]);
    if (has_damaged_record || (salted >= first && salted <= last)) {
      references.push_back(entries[i].reference());
    }
  }
  if (last + 1 != 0) return last + 1 + start_of(*front);
  return table != nullptr ? std::optional(start_of(*table)) : std::nullopt;
}

IndexAudit PmapIndex::self_check() {
  ReferenceAudit audit(hasher_);
  for (const Table* table = &tables_.oldest(); table != nullptr; table = table->next()) {
    for (std::size_t number = 0; number < table->line_count(); ++number) {
      bool follows_empty = false;
      for (const Entry entry : table->line(number).slots) {
        audit.require(entry.is_empty() ? entry.tag() == 0 : !follows_empty,
                      "a line is filled out of order", number);
        audit.require(!entry.is_frozen() || table->next() != nullptr, "a slot is frozen", number);
        follows_empty = entry.is_empty();
        if (!entry.is_live()) continue;
        const Hash hash = audit.hash_of(entry.reference());
        audit.require(holds(*table, hash, entry.reference()), "a key cannot be reached", number);
        // A crash may leave a key both copied and not yet sealed.
        if (table->next() == nullptr || !holds(*table->next(), hash, entry.reference())) {
          audit.count(entry.reference());
        }
      }
    }
  }
  return audit.finish();
}

IndexStats PmapIndex::stats() const {
  IndexStats stats = tables_.stats();
  stats.details = {{"growths", counters_.growths.value()},
                   {"purges", counters_.purges.value()},
                   {"shrinks", counters_.shrinks.value()},
                   {"flushes_helped", words_.helps.value()},
                   {"write_retries", counters_.write_retries.value()},
                   {"refused_inserts", counters_.refused_inserts.value()}};
  return stats;
}

}  // namespace stillcached
