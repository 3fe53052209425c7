/// The contract between the store and an index engine.
///
/// An engine maps a key's hash to a reference. It never reads a record: the caller tells it whether
/// a reference is the wanted key, and a ReferenceHasher tells it the hashes of references.
///
/// The caller promises:
///  - Every call but the constructor, the destructor, `stats`, `capacity_slots` and `peak_bytes`
///    is made inside an epoch.
///  - Two threads never insert, replace or erase the same key at once. Different keys may have the
///    same hash.
///  - A reference stays readable, and is not used for another record, while the index holds it and
///    until every epoch that was open at its removal has ended.
///
/// The engine promises:
///  - `find` is linearizable with the writes, whatever is being resized or moved. It takes no lock,
///    and writes to the pool only to make durable what a crash or another thread left unflushed.
///  - No call waits for an extent or for an epoch to pass, and every call does bounded work.
///
/// An engine that lives in memory is only ever started empty. One that lives in the pool also
/// promises:
///  - A write is durable when it returns (see Persistence), and atomic across a crash. A key may
///    lie in two slots after a crash, but never with two different references; replace and erase
///    leave no copy of the old one behind.
///  - Reopening takes a time that does not grow with the number of keys, and leaks no extent.
///  - What a killed process stored and did not flush is durable before anyone acts on it.
///  - Whatever bytes it is reopened on, it stays inside its arrays and every call ends. Any call
///    may throw IndexDamage; damage that it cannot see may hide keys.
#pragma once

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "core/base/doorbell.h"
#include "core/base/epochs.h"
#include "core/index/index_damage.h"
#include "core/index/index_space.h"
#include "core/pool/format.h"
#include "core/pool/persistence.h"

namespace stillcached {

/// All 64 bits are well mixed.
using Hash = std::uint64_t;

/// Maps a hash to a number below `count`. A larger hash never gives a smaller number.
inline std::size_t scale_down(Hash hash, std::size_t count) {
  __extension__ using Wide = unsigned __int128;
  return static_cast<std::size_t>(Wide{hash} * count >> 64);
}

/// Gives an engine the hashes of the keys behind references, for example when it resizes. It takes
/// many references at once, so that their cache misses overlap. Thread-safe.
class ReferenceHasher {
 public:
  virtual ~ReferenceHasher() = default;
  virtual void hash_all(std::span<const Reference> references, std::span<Hash> hashes) const = 0;
};

enum class Residence { pool, memory };

/// How large a rebuild expects the index to become. An engine that needs more room to grow to a
/// size than to have that size starts at the largest size that fits, within its share of the pool.
struct ExpectedSize {
  std::size_t bytes = 0;  ///< how many bytes are free for the index
  std::size_t most_keys = SIZE_MAX;
};

/// Everything outside itself that an engine may use. The objects named here outlive the engine.
struct IndexContext {
  IndexSpace& space;
  /// Up to kEngineRootBytes in the pool, aligned to a cache line; all zeroes for IndexStart::empty.
  std::span<std::byte> root;
  Persistence& persistence;
  Epochs& epochs;
  const ReferenceHasher& hasher;
  /// The engine rings this when `resize_step` has work.
  Doorbell& resize_wanted;
  /// `expected` and `fresh_number` matter only for IndexStart::empty. `fresh_number` is below 2^48,
  /// and no earlier index of the pool had it; engines derive their salt from it.
  ExpectedSize expected = {};
  std::uint64_t fresh_number = 0;
};

/// Whether an engine is created or reopened.
///
/// Creation need not be atomic, because the store starts over if it is interrupted. It throws if no
/// extent is free. On reopening, the engine opens the arrays that it still needs, and the others
/// are then freed.
enum class IndexStart { empty, after_clean_stop, after_crash };

/// The result of one step of resizing, which tells the caller whether and when to call again.
enum class ResizeOutcome {
  idle,          ///< nothing needs doing
  progressed,    ///< call again
  waiting,       ///< for another thread, or for an epoch to pass; call again soon, in a new epoch
  needs_extent,  ///< none is free now
  impossible,    ///< the index has its whole share of the pool, or growing would not help
};

inline ResizeOutcome outcome_of(IndexSpace::Growth growth) {
  if (growth == IndexSpace::Growth::grown) return ResizeOutcome::progressed;
  return growth == IndexSpace::Growth::no_extent_now ? ResizeOutcome::needs_extent
                                                     : ResizeOutcome::impossible;
}

/// A place in a scan. Zero is the start; other values mean something only to the engine.
using ScanCursor = std::uint64_t;

struct IndexStats {
  std::uint64_t capacity_slots = 0;
  std::uint64_t memory_bytes = 0;               ///< of its tables outside the pool
  std::uint64_t resizes = 0;                    ///< completed since the engine was opened
  std::uint64_t slots_moved_in_background = 0;  ///< by `resize_step`
  std::uint64_t slots_moved_by_writers = 0;     ///< by `make_room`
  bool resizing = false;
  /// From 0 to 1, while a table or a level is being emptied. Not set by engines that split
  /// segments.
  std::optional<double> resize_progress = std::nullopt;
  /// The engine's own figures, above all how often its rare paths ran.
  std::vector<std::pair<std::string_view, std::uint64_t>> details;
};

/// What `self_check` found.
struct IndexAudit {
  std::uint64_t distinct_references = 0;
  std::vector<std::string> faults;  ///< at most kMaxFaults

  static constexpr std::size_t kMaxFaults = 16;

  void report(std::string fault) {
    if (faults.size() < kMaxFaults) faults.push_back(std::move(fault));
  }
};

template <typename Engine>
concept IndexEngine = std::constructible_from<Engine, const IndexContext&, IndexStart> &&
                      requires(Engine engine, Hash hash, Reference reference, ScanCursor cursor,
                               bool (*is_key)(Reference), void (*visit)(Reference),
                               std::vector<Reference> references) {
                        /// The value of `--index`.
                        { Engine::kName } -> std::convertible_to<std::string_view>;
                        { Engine::kResidence } -> std::convertible_to<Residence>;
                        /// Whether it gives room back by itself when keys go.
                        { Engine::kShrinks } -> std::convertible_to<bool>;
                        /// The most bytes of the pool that the engine needs to hold this many keys
                        /// under inserts and erases, resizes included. Under -M, items may not use
                        /// that much of the pool.
                        { engine.peak_bytes(std::size_t{}) } -> std::same_as<std::size_t>;

                        /// First prefetch stage: starts loading the buckets of `hash`.
                        engine.prefetch_buckets(hash);
                        /// Second stage: visits the references whose tags match, for the caller to
                        /// prefetch. Only a hint: it never waits, may miss some, and may name
                        /// references that must not be read.
                        engine.for_each_candidate(hash, visit);

                        /// Returns the reference that `is_key` accepts, or kNoReference. `is_key`
                        /// may be called more than once, and with a reference that was removed
                        /// during the current epoch.
                        { engine.find(hash, is_key) } -> std::same_as<Reference>;

                        /// Adds a key that is absent. False if there is no room; nothing has
                        /// changed then.
                        { engine.insert(hash, reference) } -> std::same_as<bool>;
                        /// Points a key from its present reference (second argument) to a new one.
                        /// Cannot fail.
                        engine.replace(hash, reference, reference);
                        /// Removes a key, given its present reference. Cannot fail.
                        engine.erase(hash, reference);

                        /// Puts the references of a bounded part of the index into an empty vector,
                        /// and returns where to go on, or nothing at the end. A whole scan, over
                        /// any number of epochs, yields each key that was there throughout at least
                        /// once; exactly once if nothing is written or resized meanwhile, and no
                        /// crash left a copy.
                        {
                          engine.collect(cursor, references)
                        } -> std::same_as<std::optional<ScanCursor>>;

                        /// One bounded step of growth, for any number of rehash threads at once.
                        { engine.resize_step() } -> std::same_as<ResizeOutcome>;
                        /// One bounded step towards room for `hash`, for a writer whose insert was
                        /// refused. After `idle` or `progressed` the insert is worth another try.
                        { engine.make_room(hash) } -> std::same_as<ResizeOutcome>;
                        /// Visits references that occupy the slots which `hash` could use, and that
                        /// might fit elsewhere if they were erased and inserted again. Used by a
                        /// rebuild that is short of room.
                        engine.for_each_blocker(hash, visit);

                        /// Verifies every invariant. Requires that no other thread uses the engine.
                        { engine.self_check() } -> std::same_as<IndexAudit>;
                        { engine.stats() } -> std::same_as<IndexStats>;
                        /// The figure of that name in `stats`, for a caller that asks often.
                        { engine.capacity_slots() } -> std::same_as<std::uint64_t>;
                      };

/// Visits the references that one call of `collect` yields, and returns that call's result.
template <IndexEngine Engine, typename Visit>
std::optional<ScanCursor> scan_part(Engine& engine, ScanCursor cursor, Visit&& visit) {
  std::vector<Reference> references;
  const std::optional<ScanCursor> next = engine.collect(cursor, references);
  for (const Reference reference : references) visit(reference);
  return next;
}

}  // namespace stillcached
