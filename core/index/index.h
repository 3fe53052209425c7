/// The index of a pool: one engine, or two of the same kind while one takes the other's place.
///
/// A replacement is how every engine gives back room that its keys have left, and gets over keys
/// that crowd one part of it. The old engine takes no more keys and is never resized again. Each of
/// its keys is entered in the new one and then erased, under that key's lock.
///
/// Invariants:
///  - A search goes from the old engine to the new, and looks for a new one only after it has
///    missed. So it meets a key that is moving in one or the other.
///  - A key lies in both only during its move or after a crash, and then with the same reference.
#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>
#include <string_view>
#include <vector>

#include "core/index/any_engine.h"

namespace stillcached {

/// A place in a scan of the index. As it is made, it is the start.
struct IndexCursor {
  std::uint64_t generation = 0;
  ScanCursor place = 0;
};

/// Thread-safe, and keeps the contract of engine.h where it says nothing else.
class Index {
 public:
  /// The first is the default.
  static constexpr auto kNames = AnyEngine::kNames;

  /// The most that an empty engine takes.
  static constexpr std::size_t kEmptyExtents = 3;

  /// These two require one of kNames. The engine's root is in `root`, not in `context`.
  static constexpr Residence residence_of(std::string_view name) {
    return AnyEngine::residence_of(name);
  }
  Index(std::string_view name, const IndexContext& context, PoolRoot& root, IndexStart start);

  std::string_view name() const { return name_; }

  /// For what needs no exact reference, such as prefetching.
  template <typename Action>
  [[gnu::always_inline]] void with_each_engine(Action&& action) {
    Generation* generation = &oldest();
    do {
      generation->engine.with_engine(action);
    } while ((generation = generation->next()) != nullptr);
  }
  void prefetch_buckets(Hash hash) {
    with_each_engine([hash](auto& engine) { engine.prefetch_buckets(hash); });
  }

  template <typename IsKey>
  Reference find(Hash hash, IsKey is_key) {
    Generation* generation = &oldest();
    do {
      if (const Reference found = generation->engine.find(hash, is_key)) return found;
    } while ((generation = generation->next()) != nullptr);
    return kNoReference;
  }
  bool holds(Hash hash, Reference reference) {
    return find(hash, [reference](Reference found) { return found == reference; }) != kNoReference;
  }

  /// Inserts, helping the engine to grow by a few steps if it must. Returns `idle` once the
  /// reference is in, and otherwise what stands in the way.
  [[nodiscard]] ResizeOutcome insert(Hash hash, Reference reference) {
    Generation& target = newest();
    if (target.is_closed) [[unlikely]] {
      return ResizeOutcome::waiting;
    }
    return target.engine.insert(hash, reference) ? ResizeOutcome::idle
                                                 : grow_and_insert(target.engine, hash, reference);
  }
  void replace(Hash hash, Reference from, Reference to) {
    holder_of(hash, from).replace(hash, from, to);
  }
  void erase(Hash hash, Reference reference) { holder_of(hash, reference).erase(hash, reference); }

  /// A scan that meets a replacement may visit a key twice.
  template <typename Visit>
  std::optional<IndexCursor> for_each(IndexCursor cursor, Visit visit) {
    Generation* generation = &oldest();
    if (generation->number < cursor.generation) generation = generation->next();
    const ScanCursor place = generation->number == cursor.generation ? cursor.place : 0;
    if (const std::optional<ScanCursor> next = generation->engine.for_each(place, visit)) {
      return IndexCursor{generation->number, *next};
    }
    if (generation->next() == nullptr) return std::nullopt;
    return IndexCursor{.generation = generation->number + 1};
  }
  template <typename Visit>
  void for_each_blocker(Hash hash, Visit visit) {
    newest().engine.for_each_blocker(hash, visit);
  }

  ResizeOutcome resize_step();
  IndexAudit self_check();

  // These need no epoch.
  IndexStats stats();
  std::size_t peak_bytes(std::size_t keys);
  /// The same for an engine that starts empty, whatever size the present one has.
  std::size_t peak_bytes_of_fresh(std::size_t keys) const;

  // What follows is for the one thread that replaces engines.

  bool engine_shrinks() { return oldest().engine.shrinks(); }
  bool is_being_replaced() const { return oldest().next() != nullptr; }

  /// Starts an empty engine, or returns false if there is no room for one. Inserts wait meanwhile,
  /// for as long as it takes the open epochs to end. Requires that the caller is in none, and a
  /// number as for IndexContext::fresh_number.
  [[nodiscard]] bool begin_replacement(std::uint64_t fresh_number);

  /// Some references of the old engine, which may be out of date by now. Nothing once it has been
  /// gone through. Until `note_part_moved`, it is the same part again.
  std::optional<std::vector<Reference>> part_to_move();
  void note_part_moved() { oldest().unmoved = oldest().after_part; }

  /// Moves a key to the new engine, unless it is there. Requires its lock. Returns like `insert`.
  [[nodiscard]] ResizeOutcome move(Hash hash, Reference reference);

  /// Requires that all parts are moved.
  void end_replacement();

 private:
  /// One engine of the series that the index has had since it was opened.
  struct Generation {
    Generation(std::string_view name, const IndexContext& context, IndexStart start,
               std::uint64_t place_in_series)
        : number(place_in_series), engine(name, context, start) {}

    /// Acquire: whoever sees the successor sees it made.
    Generation* next() const { return successor.load(std::memory_order_acquire); }

    std::atomic<Generation*> successor{nullptr};
    std::atomic<bool> is_closed{false};  ///< to inserts and resizing
    const std::uint64_t number;
    AnyEngine engine;
    std::optional<ScanCursor> unmoved = 0;
    std::optional<ScanCursor> after_part;
  };

  /// Acquire: as for Generation::next.
  Generation& oldest() const { return *oldest_.load(std::memory_order_acquire); }
  Generation& newest() const {
    Generation& first = oldest();
    Generation* second = first.next();
    return second != nullptr ? *second : first;
  }

  AnyEngine& holder_of(Hash hash, Reference reference) {
    Generation& first = oldest();
    return first.next() == nullptr ? first.engine : holder_amid_moves(first, hash, reference);
  }
  static AnyEngine& holder_amid_moves(Generation& old, Hash hash, Reference reference);
  static ResizeOutcome grow_and_insert(AnyEngine& engine, Hash hash, Reference reference);

  std::unique_ptr<Generation> open(bool in_second_root, IndexStart start, std::uint64_t number);
  void commit(EngineRoots in_use);

  std::atomic<Generation*> oldest_{nullptr};
  IndexContext context_;
  PoolRoot& root_;
  std::string_view name_;

  /// For those who are in no epoch.
  std::mutex generations_mutex_;
  std::unique_ptr<Generation> old_;  ///< null unless it is being replaced
  std::unique_ptr<Generation> current_;
  IndexStats totals_of_replaced_;
};

}  // namespace stillcached
