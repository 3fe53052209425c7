/// DLHT: bounded chains of cache lines in memory (Katsarakis, Gavrielatos and Ntarmos, HPDC 2024).
/// docs/engine-dlht.md describes it, and core/index/engine.h is its contract. Thread-safe.
#pragma once

#include <bit>
#include <optional>
#include <string_view>
#include <vector>

#include "core/base/counter.h"
#include "core/index/dlht/table.h"
#include "core/index/engine.h"
#include "core/index/table_chain.h"

namespace stillcached {

class DlhtIndex {
 public:
  static constexpr std::string_view kName = "dlht";
  static constexpr Residence kResidence = Residence::memory;
  static constexpr bool kShrinks = false;

  DlhtIndex(const IndexContext& context, IndexStart start);

  void prefetch_buckets(Hash hash) const {
    for (const dlht::Table* table = &tables_.oldest(); table != nullptr; table = table->next()) {
      prefetch(&table->bin_of(hash));
    }
  }

  template <typename Visit>
  void for_each_candidate(Hash hash, Visit&& visit) const {
    const auto [table, bin, header] = locate(hash);
    unsigned matches = table->match(*bin, header, hash);
    if (matches == 0) matches = table->match_in_links(*bin, header, hash);
    if (matches != 0) visit(table->slot(*bin, std::countr_zero(matches)).load_reference());
  }

  template <typename IsKey>
  Reference find(Hash hash, IsKey&& is_key) {
    for (;; counters_.read_retries.add()) {
      const auto [table, bin, header] = locate(hash);
      Reference candidate = kNoReference;
      const auto offer = [&, table = table, bin = bin, header = header](unsigned slots) {
        for (; slots != 0; slots &= slots - 1) {
          candidate = table->slot(*bin, std::countr_zero(slots)).load_reference();
          // If the header has changed, the slot may hold a key whose insert has not committed.
          if (bin->load_header() == header && is_key(candidate)) return true;
        }
        return false;
      };
      if (header.state() == dlht::Header::State::open) [[likely]] {
        if (offer(table->match(*bin, header, hash))) return candidate;
        if (offer(table->match_in_links(*bin, header, hash))) return candidate;
      } else if (offer(header.valid_slots())) {
        // A transfer overwrites the hashes, but the references stay current until it is done.
        return candidate;
      }
      if (bin->load_header() == header) return kNoReference;
    }
  }

  [[nodiscard]] bool insert(Hash hash, Reference reference);
  void replace(Hash hash, Reference from, Reference to);
  void erase(Hash hash, Reference reference);

  /// The cursor is the lowest hash not yet covered.
  std::optional<ScanCursor> collect(ScanCursor cursor, std::vector<Reference>& references) const;

  ResizeOutcome resize_step();
  ResizeOutcome make_room(Hash hash);
  static std::size_t peak_bytes(std::size_t /*keys*/) { return 0; }

  /// Visits nothing: a key has only one bin, so no other key could move out of the way.
  template <typename Visit>
  void for_each_blocker(Hash /*hash*/, Visit&& /*visit*/) const {}

  IndexAudit self_check();
  IndexStats stats() const;
  std::uint64_t capacity_slots() const { return tables_.capacity_slots(); }

 private:
  struct LocatedBin {
    dlht::Table* table;
    dlht::Bin* bin;
    dlht::Header header;
  };

  /// How often the rare paths ran. Aligned, so that the counters share no cache line with data that
  /// lookups read.
  struct alignas(kCacheLineBytes) Counters {
    SharedCounter long_chains;
    SharedCounter read_retries;
    SharedCounter write_retries;
    SharedCounter transfers_awaited;
    SharedCounter refused_inserts;
    SharedCounter compactions;
  };

  /// The steps of a resize, which TableChain::step calls.
  struct Growth {
    ResizeOutcome prepare(dlht::Table& table) const;
    bool migrate(dlht::Table& table, std::size_t chunk) const;
    static void conclude(dlht::Table& table) {
      table.next()->is_packed = table.next()->is_short_of_links();
    }

    DlhtIndex& index;
    SharedCounter& slots_moved;
  };

  /// Finds the key's bin in the oldest table where that bin has not been transferred.
  LocatedBin locate(Hash hash) const {
    for (dlht::Table* table = &tables_.oldest();; table = table->next()) {
      dlht::Bin& bin = table->bin_of(hash);
      const dlht::Header header = bin.load_header();
      if (header.state() != dlht::Header::State::transferred) return {table, &bin, header};
    }
  }
  /// Like `locate`, but if the bin is being transferred, waits for that to finish.
  LocatedBin locate_open(Hash hash);
  /// Returns the slot that holds the key, or nothing if `located.header` is out of date.
  static std::optional<unsigned> slot_holding(const LocatedBin& located, Hash hash,
                                              Reference reference);

  IndexSpace& space_;
  const ReferenceHasher& hasher_;
  TableChain<dlht::Table> tables_;
  Counters counters_;
};

static_assert(IndexEngine<DlhtIndex>);

}  // namespace stillcached
