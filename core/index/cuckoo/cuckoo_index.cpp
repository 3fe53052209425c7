#include "core/index/cuckoo/cuckoo_index.h"

#include <algorithm>
#include <array>
#include <bit>
#include <memory>
#include <new>
#include <span>

#include "core/base/check.h"
#include "core/index/audit.h"
#include "core/index/cuckoo/path.h"

namespace stillcached {
namespace {

using cuckoo::Entry;
using cuckoo::Path;
using cuckoo::Table;

constexpr std::size_t kLeastBuckets = 256;
constexpr std::size_t kBucketsPerChunk = 32;

/// The load at which the table grows. Path searches succeed up to a load of about 98%, which leaves
/// time for a rehash thread to wake.
constexpr std::size_t kPercentToGrow = 96;
/// Below this load, only keys that were chosen to collide are refused, and growing would not help.
constexpr std::size_t kLeastPercentToGrow = 80;

bool is_loaded_to(const Table& table, std::size_t percent) {
  return table.keys.value() * 100 >= table.slot_count() * percent;
}

/// Bucket counts are two or three times a power of two. Growing by less than a doubling keeps the
/// load above 64%.
std::size_t next_bucket_count(std::size_t count) { return count + std::bit_floor(count) / 2; }

std::unique_ptr<Table> first_table(const IndexSpace& space, IndexStart start) {
  CHECK(start == IndexStart::empty);
  std::size_t count = kLeastBuckets;
  while (next_bucket_count(count) * sizeof(cuckoo::Bucket) <= space.last_table_bytes()) {
    count = next_bucket_count(count);
  }
  return std::make_unique<Table>(count);
}

int count_lookalikes(const Table& table, Hash hash) {
  int count = 0;
  table.search(table.probe(hash), [&count](const auto&, Entry) { return ++count < 0; });
  return count;
}

/// Whether inserting `hash` into the successor could leave no slot for a key with the same hash
/// that has yet to be moved. Keys with one hash can use only 16 slots in any table, and those in
/// the old table have priority.
bool would_take_a_needed_slot(const Table& old, Hash hash) {
  const int waiting = count_lookalikes(old, hash);
  return waiting > 0 && waiting + count_lookalikes(*old.next(), hash) >= 2 * kSlotsPerLine;
}

}  // namespace

CuckooIndex::CuckooIndex(const IndexContext& context, IndexStart start)
    : space_(context.space),
      hasher_(context.hasher),
      tables_(context, first_table(space_, start)) {}

bool CuckooIndex::insert(Hash hash, Reference reference) {
  for (Table* table = &tables_.oldest();; table = table->next()) {
    const Placement placement = place(*table, hash, reference);
    if (placement == Placement::done) {
      if (table->keys.samples(hash) && is_loaded_to(*table, kPercentToGrow)) {
        tables_.want_resize(*table);
      }
      return true;
    }
    if (placement == Placement::no_path || would_take_a_needed_slot(*table, hash) ||
        !table->migration.admit()) {
      counters_.refused_inserts.add();
      return false;
    }
  }
}

CuckooIndex::Placement CuckooIndex::place(Table& table, Hash hash, Reference reference) {
  constexpr int kMaxPaths = 8;
  const cuckoo::Probe probe = table.probe(hash, reference);
  for (int paths = 0; table.next() == nullptr; ++paths) {
    {
      const Table::Lock lock(table, probe.first, probe.second);
      // Checked under the lock, because a migration takes this lock before it treats the bucket as
      // empty.
      if (table.next() != nullptr) break;
      const SlotSet first = table.bucket(probe.first).vacant();
      const SlotSet second = table.bucket(probe.second).vacant();
      if (!first.empty() || !second.empty()) {
        if (first.size() >= second.size()) {
          table.bucket(probe.first).store(first.first(), probe.entry);
        } else {
          table.bucket(probe.second).store(second.first(), probe.entry.in_other_bucket());
        }
        table.keys.add(hash);
        return Placement::done;
      }
    }
    const std::optional<Path> path = Path::find(table, probe);
    if (!path || paths == kMaxPaths) return Placement::no_path;
    if (path->length() > 1) counters_.long_paths.add();
    if (!path->follow(table)) counters_.spoilt_paths.add();
  }
  return Placement::has_successor;
}

void CuckooIndex::rewrite(Hash hash, Reference from, Reference to) {
  const auto change = [from, to](std::atomic<Entry>& slot, Entry entry) {
    if (entry.reference() != from) return false;
    // Release: whoever sees the slot sees its record.
    slot.store(to != kNoReference ? entry.with_reference(to) : Entry(), std::memory_order_release);
    return true;
  };
  for (Table* table = &tables_.oldest();; table = table->next()) {
    CHECK(table != nullptr);
    const cuckoo::Probe probe = table->probe(hash);
    const Table::Lock lock(*table, probe.first, probe.second);
    if (!table->search(probe, change)) continue;
    if (to == kNoReference) table->keys.remove(hash);
    return;
  }
}

ResizeOutcome CuckooIndex::resize_step() {
  return tables_.step(Growth{*this, tables_.moved_in_background});
}

ResizeOutcome CuckooIndex::make_room(Hash hash) {
  Table& table = tables_.oldest();
  if (table.next() == nullptr) {
    if (Path::find(table, table.probe(hash))) return ResizeOutcome::idle;
    tables_.want_resize(table);
  }
  const ResizeOutcome outcome = tables_.step(Growth{*this, tables_.moved_by_writers});
  return table.migration.is_stuck() ? ResizeOutcome::impossible : outcome;
}

ResizeOutcome CuckooIndex::Growth::prepare(Table& table) const {
  const std::size_t count = next_bucket_count(table.bucket_count());
  if (!is_loaded_to(table, kLeastPercentToGrow) ||
      count * sizeof(cuckoo::Bucket) > index.space_.memory_limit_bytes()) {
    return ResizeOutcome::impossible;
  }
  try {
    auto successor = std::make_unique<Table>(count);
    const std::size_t headroom = successor->slot_count() * 9 / 10 - table.slot_count();
    index.space_.note_table_bytes(successor->memory_bytes());
    index.tables_.append(std::move(successor), table.bucket_count() / kBucketsPerChunk, headroom);
    return ResizeOutcome::progressed;
  } catch (const std::bad_alloc&) {
    return ResizeOutcome::impossible;
  }
}

bool CuckooIndex::Growth::migrate(Table& table, std::size_t chunk) const {
  constexpr std::size_t kSlots = kBucketsPerChunk * kSlotsPerLine;
  const std::size_t first = chunk * kBucketsPerChunk;
  Table& successor = *table.next();

  // Taking each bucket's lock waits for any insert that began before there was a successor. After
  // that a slot can only be cleared or pointed at another record of the same key, so the hashes can
  // be computed with no lock held.
  std::array<std::size_t, kSlots> positions;
  std::array<Reference, kSlots> references;
  std::size_t count = 0;
  for (std::size_t bucket = first; bucket < first + kBucketsPerChunk; ++bucket) {
    const Table::Lock lock(table, bucket, bucket);
    for (const int slot : table.bucket(bucket).vacant().others()) {
      positions[count] = bucket * kSlotsPerLine + slot;
      references[count++] = table.bucket(bucket).load(slot).reference();
    }
  }
  std::array<Hash, kSlots> hashes;
  index.hasher_.hash_all(std::span(references).first(count), std::span(hashes).first(count));

  std::size_t left = 0;
  for (std::size_t i = 0; i < count; ++i) {
    const std::size_t bucket = positions[i] / kSlotsPerLine;
    const int slot = static_cast<int>(positions[i] % kSlotsPerLine);
    const Table::Lock lock(table, bucket, bucket);
    const Entry entry = table.bucket(bucket).load(slot);
    if (entry.is_empty()) continue;
    if (index.place(successor, hashes[i], entry.reference()) == Placement::done) {
      table.bucket(bucket).store(slot, Entry());
    } else {
      ++left;
    }
  }
  slots_moved.add(count - left);
  index.counters_.keys_left_behind.add(left);
  return left == 0;
}

std::optional<ScanCursor> CuckooIndex::collect(ScanCursor cursor,
                                               std::vector<Reference>& references) const {
  // Choose a range of hashes whose ends are bucket boundaries in this table and in every later one.
  const Table& oldest = tables_.oldest();
  const std::size_t parts = std::bit_floor(oldest.bucket_count()) / kLeastBuckets;
  CHECK(parts > 0);
  const Hash last = cursor | ~Hash{0} / parts;
  for (const Table* table = &oldest; table != nullptr; table = table->next()) {
    table->collect(table->first_bucket(cursor), table->first_bucket(last) + 1, references);
  }
  return last + 1 != 0 ? std::optional(last + 1) : std::nullopt;
}

IndexAudit CuckooIndex::self_check() {
  ReferenceAudit audit(hasher_);
  for (const Table* table = &tables_.oldest(); table != nullptr; table = table->next()) {
    for (std::size_t bucket = 0; bucket < table->bucket_count(); ++bucket) {
      for (const int slot : table->bucket(bucket).vacant().others()) {
        const Entry entry = table->bucket(bucket).load(slot);
        audit.count(entry.reference());
        const cuckoo::Probe probe =
            table->probe(audit.hash_of(entry.reference()), entry.reference());
        const bool is_placed = (bucket == probe.first && entry == probe.entry) ||
                               (bucket == probe.second && entry == probe.entry.in_other_bucket());
        audit.require(is_placed, "a key has the wrong bucket or tag", bucket);
      }
    }
  }
  return audit.finish();
}

IndexStats CuckooIndex::stats() const {
  IndexStats stats = tables_.stats();
  stats.details = {{"long_paths", counters_.long_paths.value()},
                   {"spoilt_paths", counters_.spoilt_paths.value()},
                   {"read_retries", counters_.read_retries.value()},
                   {"refused_inserts", counters_.refused_inserts.value()},
                   {"keys_left_behind", counters_.keys_left_behind.value()}};
  return stats;
}

}  // namespace stillcached
