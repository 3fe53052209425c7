/// Clevel hashing (Chen, Hua, Ding and Zuo, USENIX ATC 2020): an index in the pool whose slots
/// change by CAS. docs/engine-clevel.md gives the overview, and core/index/engine.h the contract.
///
/// Invariants:
///  - A key has one live entry, in a candidate bucket of a level that the context spans. During a
///    move or after a crash it may have a second with the same reference; then one of the two lies
///    in the draining level.
///  - Entries only ever move upwards, and the copy is live before the source is cleared.
#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <cstdint>
#include <optional>
#include <string_view>
#include <vector>

#include "core/base/cpu.h"
#include "core/index/clevel/counters.h"
#include "core/index/clevel/crash_flush.h"
#include "core/index/clevel/drain.h"
#include "core/index/clevel/level_builder.h"
#include "core/index/clevel/level_list.h"
#include "core/index/engine.h"

namespace stillcached {

/// Thread-safe.
class ClevelIndex {
 public:
  static constexpr std::string_view kName = "clevel";
  static constexpr Residence kResidence = Residence::pool;
  static constexpr bool kShrinks = false;

  ClevelIndex(const IndexContext& environment, IndexStart start);

  void prefetch_buckets(Hash hash) const {
    const clevel::Context context = levels_.context();
    for (clevel::LevelNumber number = context.bottom; number <= context.top; ++number) {
      for (const clevel::Bucket* bucket : levels_[number].candidates(hash)) prefetch(bucket);
    }
  }

  template <typename Visit>
  void for_each_candidate(Hash hash, Visit&& visit) const {
    search(levels_.context(), hash, [&visit](Reference reference) {
      visit(reference);
      return false;
    });
  }

  template <typename IsKey>
  Reference find(Hash hash, IsKey&& is_key) const {
    if (crash_flush_.is_pending()) crash_flush_.flush_candidates(hash);
    while (true) {
      const clevel::Context context = levels_.context();
      const Reference found = search(context, hash, is_key);
      // A miss is valid only if no level was added meanwhile, since the key could have moved there.
      if (found != kNoReference || levels_.context().top == context.top) return found;
      counters_.repeated_searches.add();
    }
  }

  /// Also returns false, once, if a rehash has fallen so far behind that inserts are about to take
  /// the room that it needs. The writer then does one step of the rehash in `make_room`.
  [[nodiscard]] bool insert(Hash hash, Reference reference);
  void replace(Hash hash, Reference present, Reference next);
  void erase(Hash hash, Reference present);

  /// Scans from the bottom level to the top. Entries move in the same direction, so none can move
  /// to a position that the cursor has passed.
  std::optional<ScanCursor> collect(ScanCursor cursor, std::vector<Reference>& references) const;

  ResizeOutcome resize_step();
  ResizeOutcome make_room(Hash hash);
  /// A new level is requested at a load of three quarters or more, and during the rehash the index
  /// takes 7/3 of its previous size.
  static std::size_t peak_bytes(std::size_t keys) { return keys * sizeof(clevel::Slot) * 28 / 9; }

  template <typename Visit>
  void for_each_blocker(Hash hash, Visit&& visit) const {
    for (const clevel::Bucket* bucket : levels_.open_buckets(levels_.context(), hash)) {
      for (const clevel::Slot& slot : bucket->slots) {
        if (const clevel::Entry entry = slot; entry.is_live()) visit(entry.reference());
      }
    }
  }

  IndexAudit self_check() const;
  IndexStats stats() const;
  std::uint64_t capacity_slots() const;

 private:
  static constexpr std::uint64_t kBucketsPerScan = 64;

  /// The first reference with the tag of `hash` that `accept` takes.
  template <typename Accept>
  Reference search(clevel::Context context, Hash hash, Accept&& accept) const {
    if (context.is_resizing()) return search_amid_moves(context, hash, accept);

    // No entry moves before this epoch ends, so the buckets can be read in any order. Matching all
    // four at once avoids unpredictable branches on which of them holds the key.
    const clevel::Entry wanted = clevel::Entry::live(hash, kNoReference);
    const std::array<clevel::Bucket*, 4> buckets = levels_.open_buckets(context, hash);
    const auto matches_in = [&](int index) {
      return buckets[index]->labelled_like(wanted).bits() << index * clevel::kSlotsPerBucket;
    };
    unsigned matches = matches_in(0) | matches_in(1) | matches_in(2) | matches_in(3);
    for (; matches != 0; matches &= matches - 1) {
      const unsigned match = std::countr_zero(matches);
      const clevel::Entry entry =
          buckets[match / clevel::kSlotsPerBucket]->slots[match % clevel::kSlotsPerBucket];
      if (entry.is_live() && accept(entry.reference())) return entry.reference();
    }
    return kNoReference;
  }

  /// Finishes each level before it reads the next one up, because entries move upwards.
  template <typename Accept>
  Reference search_amid_moves(clevel::Context context, Hash hash, Accept& accept) const {
    const clevel::Entry wanted = clevel::Entry::live(hash, kNoReference);
    for (clevel::LevelNumber number = context.bottom; number <= context.top; ++number) {
      for (const clevel::Bucket* bucket : levels_[number].candidates(hash)) {
        for (const int position : bucket->labelled_like(wanted)) {
          const clevel::Entry entry = bucket->slots[position];
          if (entry.is_live() && accept(entry.reference())) return entry.reference();
        }
      }
    }
    return kNoReference;
  }

  void overwrite(Hash hash, clevel::Entry present, clevel::Entry next);
  clevel::Sighting locate_amid_moves(clevel::Context context, Hash hash, clevel::Entry present);

  mutable clevel::Counters counters_;
  clevel::LevelList levels_;
  Persistence& persistence_;
  const ReferenceHasher& hasher_;
  clevel::CrashFlush crash_flush_;
  clevel::LevelBuilder builder_;
  clevel::Drain drain_;
  /// The hash of the last writer that helped the rehash. Its insert is not refused again to make it
  /// help.
  std::atomic<Hash> excused_hash_{0};
};

static_assert(IndexEngine<ClevelIndex>);

}  // namespace stillcached
