/// Concurrent cuckoo hashing in memory (Li, Andersen, Kaminsky and Freedman, EuroSys 2014).
/// docs/engine-cuckoo.md describes it, and core/index/engine.h is its contract. Thread-safe.
#pragma once

#include <optional>
#include <string_view>
#include <vector>

#include "core/base/counter.h"
#include "core/index/cuckoo/table.h"
#include "core/index/engine.h"
#include "core/index/table_chain.h"

namespace stillcached {

class CuckooIndex {
 public:
  static constexpr std::string_view kName = "cuckoo";
  static constexpr Residence kResidence = Residence::memory;
  static constexpr bool kShrinks = false;

  CuckooIndex(const IndexContext& context, IndexStart start);

  void prefetch_buckets(Hash hash) const {
    for (const cuckoo::Table* table = &tables_.oldest(); table != nullptr; table = table->next()) {
      const cuckoo::Probe probe = table->probe(hash);
      prefetch(&table->bucket(probe.first));
      prefetch(&table->bucket(probe.second));
    }
  }

  template <typename Visit>
  void for_each_candidate(Hash hash, Visit&& visit) const {
    for (const cuckoo::Table* table = &tables_.oldest(); table != nullptr; table = table->next()) {
      table->search(table->probe(hash), [&](const auto& /*slot*/, cuckoo::Entry entry) {
        visit(entry.reference());
        return false;
      });
    }
  }

  template <typename IsKey>
  Reference find(Hash hash, IsKey&& is_key) {
    Reference candidate = kNoReference;
    const auto accept = [&](const auto& /*slot*/, cuckoo::Entry entry) {
      candidate = entry.reference();
      return is_key(candidate);
    };
    for (const cuckoo::Table* table = &tables_.oldest(); table != nullptr;) {
      const cuckoo::Probe probe = table->probe(hash);
      const std::uint32_t version = table->version(probe.first);
      if (table->search(probe, accept)) return candidate;
      if (table->version(probe.first) == version) [[likely]] {
        table = table->next();
      } else {
        counters_.read_retries.add();
      }
    }
    return kNoReference;
  }

  [[nodiscard]] bool insert(Hash hash, Reference reference);
  void replace(Hash hash, Reference from, Reference to) { rewrite(hash, from, to); }
  void erase(Hash hash, Reference reference) { rewrite(hash, reference, kNoReference); }

  /// The cursor is the lowest hash not yet covered.
  std::optional<ScanCursor> collect(ScanCursor cursor, std::vector<Reference>& references) const;

  ResizeOutcome resize_step();
  ResizeOutcome make_room(Hash hash);
  static std::size_t peak_bytes(std::size_t /*keys*/) { return 0; }

  /// Visits nothing: an insert is refused only after it has tried to displace other keys.
  template <typename Visit>
  void for_each_blocker(Hash /*hash*/, Visit&& /*visit*/) const {}

  IndexAudit self_check();
  IndexStats stats() const;
  std::uint64_t capacity_slots() const { return tables_.capacity_slots(); }

 private:
  enum class Placement { done, no_path, has_successor };

  /// How often the rare paths ran. Aligned, so that the counters share no cache line with data that
  /// lookups read.
  struct alignas(kCacheLineBytes) Counters {
    SharedCounter long_paths;
    SharedCounter spoilt_paths;
    SharedCounter read_retries;
    SharedCounter refused_inserts;
    SharedCounter keys_left_behind;
  };

  /// The steps of a resize, which TableChain::step calls.
  struct Growth {
    ResizeOutcome prepare(cuckoo::Table& table) const;
    bool migrate(cuckoo::Table& table, std::size_t chunk) const;
    void conclude(cuckoo::Table& /*table*/) const {}

    CuckooIndex& index;
    SharedCounter& slots_moved;
  };

  Placement place(cuckoo::Table& table, Hash hash, Reference reference);
  /// Erases if `to` is kNoReference.
  void rewrite(Hash hash, Reference from, Reference to);

  IndexSpace& space_;
  const ReferenceHasher& hasher_;
  TableChain<cuckoo::Table> tables_;
  Counters counters_;
};

static_assert(IndexEngine<CuckooIndex>);

}  // namespace stillcached
