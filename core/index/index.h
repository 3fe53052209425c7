/// The index of a pool, which maps the hashes of keys to their records. It is normally one engine,
/// and two of the same kind while a new engine replaces the old one.
///
/// Replacement works for every engine. It frees the space of an index that has lost most of its
/// keys, and spreads out keys that crowd one part of it. The old engine accepts no more inserts and
/// is never resized again. Each of its keys is inserted into the new engine and then erased from
/// the old one, under that key's lock.
///
/// Invariants:
///  - A search tries the old engine first, and checks for a new engine only after it has missed
///    there. So it finds a key that is being moved in one engine or the other.
///  - A key is in both engines only during its move or after a crash, and then with the same
///    reference.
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

/// A position in a scan of the index. A default-constructed cursor is the start.
struct IndexCursor {
  std::uint64_t generation = 0;
  ScanCursor place = 0;
};

/// The result of adding a key to the index. Every value but `done` is a reason why it was refused.
enum class InsertOutcome {
  done,
  waiting,       ///< for another thread, or for an epoch to pass; try again soon, in a new epoch
  needs_extent,  ///< the index must grow, and no extent is free now
  impossible,    ///< the index has its whole share of the pool, or growing would not help
};

/// Thread-safe. The contract of engine.h applies, except where a comment here says otherwise.
class Index {
 public:
  /// The names of the engines. The first is the default.
  static constexpr auto kNames = AnyEngine::kNames;

  /// The most extents that an empty engine takes.
  static constexpr std::size_t kEmptyExtents = 3;

  /// `residence_of` and the constructor require that `name` is one of kNames. The constructor takes
  /// the engine's root from `root`, and ignores `context.root`.
  static constexpr Residence residence_of(std::string_view name) {
    return AnyEngine::residence_of(name);
  }
  Index(std::string_view name, const IndexContext& context, PoolRoot& root, IndexStart start);

  std::string_view name() const { return name_; }

  /// Calls `action` with each engine, oldest first. References keep their check bits, so this is
  /// only for work such as prefetching.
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
    Generation& first = oldest();
    if (const Reference found = first.engine.find(hash, is_key)) return found;
    return first.next() == nullptr ? kNoReference : find_after(first, hash, is_key);
  }
  bool holds(Hash hash, Reference reference) {
    return find(hash, [reference](Reference found) { return found == reference; }) != kNoReference;
  }

  /// Inserts a key, and does a few steps of resizing if the engine has no room for it.
  [[nodiscard]] InsertOutcome insert(Hash hash, Reference reference) {
    Generation& target = newest();
    if (target.is_closed) [[unlikely]] {
      return InsertOutcome::waiting;
    }
    return target.engine.insert(hash, reference) ? InsertOutcome::done
                                                 : grow_and_insert(target.engine, hash, reference);
  }
  void replace(Hash hash, Reference from, Reference to) {
    holder_of(hash, from).replace(hash, from, to);
  }
  void erase(Hash hash, Reference reference) { holder_of(hash, reference).erase(hash, reference); }

  /// A scan that overlaps a replacement may visit a key twice.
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

  // `stats`, `capacity_slots` and the two `peak_bytes` functions may be called outside an epoch.
  IndexStats stats();
  std::uint64_t capacity_slots();
  std::size_t peak_bytes(std::size_t keys);
  /// Like `peak_bytes`, but for an engine that starts empty, whatever size the present one has.
  std::size_t peak_bytes_of_fresh(std::size_t keys) const;

  // The remaining public functions are for the one thread that replaces engines.

  bool engine_shrinks() { return oldest().engine.shrinks(); }
  bool is_being_replaced() const { return oldest().next() != nullptr; }

  /// Starts an empty engine, or returns false if there is no room for one. Inserts have to wait
  /// meanwhile, until the open epochs have ended. Requires that the caller is not in an epoch, and
  /// that `fresh_number` meets the rules of IndexContext::fresh_number.
  [[nodiscard]] bool begin_replacement(std::uint64_t fresh_number);

  /// Returns the next batch of references in the old engine, or nothing once all of it has been
  /// scanned. The references may be out of date by the time they are used. The same part is scanned
  /// again until `note_part_moved` is called.
  std::optional<std::vector<Reference>> part_to_move();
  void note_part_moved() { oldest().unmoved = oldest().after_part; }

  /// Moves a key to the new engine, unless it has left the old one already. Requires the key's
  /// lock.
  [[nodiscard]] InsertOutcome move(Hash hash, Reference reference);

  /// Drops the old engine. Requires that all its parts have been moved.
  void end_replacement();

 private:
  /// One engine of the series that the index has had since it was opened.
  struct Generation {
    Generation(std::string_view name, const IndexContext& context, IndexStart start,
               std::uint64_t place_in_series)
        : number(place_in_series), engine(name, context, start) {}

    /// Acquire: a thread that sees the successor sees it fully constructed.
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

  /// Out of line, since a loop around the usual search would make that slower.
  template <typename IsKey>
  [[gnu::noinline]] static Reference find_after(const Generation& first, Hash hash, IsKey is_key) {
    for (Generation* later = first.next(); later != nullptr; later = later->next()) {
      if (const Reference found = later->engine.find(hash, is_key)) return found;
    }
    return kNoReference;
  }

  AnyEngine& holder_of(Hash hash, Reference reference) {
    Generation& first = oldest();
    return first.next() == nullptr ? first.engine : holder_amid_moves(first, hash, reference);
  }
  static AnyEngine& holder_amid_moves(Generation& old, Hash hash, Reference reference);
  static InsertOutcome grow_and_insert(AnyEngine& engine, Hash hash, Reference reference);

  std::unique_ptr<Generation> open(bool in_second_root, IndexStart start, std::uint64_t number);
  void commit(EngineRoots in_use);

  std::atomic<Generation*> oldest_{nullptr};
  IndexContext context_;
  PoolRoot& root_;
  std::string_view name_;

  /// Guards `old_`, `current_` and the totals for callers that are not in an epoch.
  std::mutex generations_mutex_;
  std::unique_ptr<Generation> old_;  ///< null unless it is being replaced
  std::unique_ptr<Generation> current_;
  IndexStats totals_of_replaced_;
};

}  // namespace stillcached
