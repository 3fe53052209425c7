/// PMap: linear probing by CAS, in the pool (Lamar, Peterson, Dechev, Pearce, Iwabuchi and
/// Pirkelbauer). docs/engine-pmap.md describes it, and core/index/engine.h is its contract.
/// Thread-safe.
#pragma once

#include <memory>
#include <optional>
#include <string_view>
#include <vector>

#include "core/base/counter.h"
#include "core/index/engine.h"
#include "core/index/pmap/root.h"
#include "core/index/pmap/table.h"
#include "core/index/table_chain.h"

namespace stillcached {

class PmapIndex {
 public:
  static constexpr std::string_view kName = "pmap";
  static constexpr Residence kResidence = Residence::pool;
  static constexpr bool kShrinks = true;

  PmapIndex(const IndexContext& context, IndexStart start);

  void prefetch_buckets(Hash hash) const {
    for (const pmap::Table* table = &tables_.oldest(); table != nullptr; table = table->next()) {
      prefetch(&table->line(table->home(hash)));
    }
  }

  template <typename Visit>
  void for_each_candidate(Hash hash, Visit&& visit) const {
    for (const pmap::Table* table = &tables_.oldest(); table != nullptr; table = table->next()) {
      const std::size_t home = table->home(hash);
      const pmap::Line& line = table->line(home);
      const SlotSet matches = line.tagged_like(pmap::Entry(hash, kNoReference));
      for (const int slot : matches) visit(line.slots[slot].load().reference());
      if (matches.empty() && line.is_full() && home + 1 < table->line_count()) {
        prefetch(&table->line(home + 1));
      }
    }
  }

  template <typename IsKey>
  Reference find(Hash hash, IsKey&& is_key) {
    Reference candidate = kNoReference;
    const auto accept = [&](std::size_t /*line*/, int /*slot*/, pmap::Entry entry) {
      candidate = entry.reference();
      return is_key(candidate);
    };
    for (const pmap::Table* table = &tables_.oldest(); table != nullptr; table = table->next()) {
      if (table->search(hash, accept)) return candidate;
    }
    return kNoReference;
  }

  [[nodiscard]] bool insert(Hash hash, Reference reference);
  void replace(Hash hash, Reference from, Reference to) { rewrite(hash, from, to); }
  void erase(Hash hash, Reference reference) { rewrite(hash, reference, kNoReference); }

  /// The cursor is the lowest salted hash not yet covered. Its low 16 bits identify the salt.
  std::optional<ScanCursor> collect(ScanCursor cursor, std::vector<Reference>& references) const;

  ResizeOutcome resize_step();
  ResizeOutcome make_room(Hash hash);
  /// Counts two tables, because even with a steady number of keys the table must sometimes be
  /// copied to purge its tombstones.
  std::size_t peak_bytes(std::size_t keys) const;

  /// Visits nothing: in linear probing, the order of inserts does not affect which slots are taken.
  template <typename Visit>
  void for_each_blocker(Hash /*hash*/, Visit&& /*visit*/) const {}

  IndexAudit self_check();
  IndexStats stats() const;
  std::uint64_t capacity_slots() const { return tables_.capacity_slots(); }

 private:
  /// How often the rare paths ran. Aligned, so that the counters share no cache line with data that
  /// lookups read.
  struct alignas(kCacheLineBytes) Counters {
    SharedCounter write_retries;
    SharedCounter refused_inserts;
    SharedCounter growths;
    SharedCounter purges;
    SharedCounter shrinks;
  };

  /// The steps of a resize, which TableChain::step calls. Defined in pmap_resize.cpp.
  struct Resize {
    ResizeOutcome prepare(pmap::Table& table) const;
    bool migrate(pmap::Table& table, std::size_t chunk) const;
    void conclude(pmap::Table& table) const;

    PmapIndex& index;
    SharedCounter& slots_moved;
  };

  std::unique_ptr<pmap::Table> open_oldest(const IndexContext& context, IndexStart start);
  void begin_migration(pmap::Table& table, std::unique_ptr<pmap::Table> next);
  /// Whether the table has so many keys or tombstones that it needs a successor.
  static bool is_crowded(const pmap::Table& table);
  bool is_sparse(const pmap::Table& table) const;

  /// Erases if `to` is kNoReference.
  void rewrite(Hash hash, Reference from, Reference to);

  IndexSpace& space_;
  const ReferenceHasher& hasher_;
  Persistence& persistence_;
  pmap::Root& root_;
  pmap::LinkAndPersist words_;
  TableChain<pmap::Table> tables_;
  /// The array of the next table while its extents are being allocated. Only `prepare` touches it,
  /// and a restart frees it.
  ExtentArray* unfinished_ = nullptr;
  Counters counters_;
};

static_assert(IndexEngine<PmapIndex>);

}  // namespace stillcached
