/// How an entry moves up from the draining level, and how a writer of its key gets past the move.
///
/// The mover, of which a slot has one at a time:
///   1. reserves a slot above, with a tentative copy;
///   2. advances the source's turn, by a CAS that fails if the key was written since the mover
///      read the source for step 1;
///   3. makes the source durable, because the write that put it there may not be yet;
///   4. makes the copy live, by a CAS that fails if the reservation is gone;
///   5. makes the copy durable;
///   6. clears the source.
///
/// A writer loads the source, removes the key's reservations, and looks for a live copy. If there
/// is one, it does steps 5 and 6 itself and writes to the copy. If not, it writes to the source by
/// CAS. This is safe wherever the mover's step 2 falls. If step 2 came before the writer's load,
/// the writer finds the copy, reserved or live. If it comes after the writer's CAS, step 2 fails.
/// If it falls between the two, the writer's CAS fails and the writer starts again.
///
/// So no thread waits, and a reader that goes from bottom to top finds the source or the live copy.
/// At worst a crash leaves a second live entry with the same reference, or a tentative entry. The
/// next mover or writer treats the first as a move that has reached step 5. Inserts treat the
/// second as a free slot.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>

#include "core/index/clevel/counters.h"
#include "core/index/clevel/level_list.h"
#include "core/index/engine.h"

namespace stillcached::clevel {

/// Moves the entries of a run of buckets up from the draining level. The moves share one call of
/// the hasher and three fences. Used once, by one thread.
class MoveBatch {
 public:
  static constexpr std::uint64_t kBuckets = 32;

  struct Result {
    std::uint64_t moved = 0;
    bool lacked_room = false;
  };

  /// `first_bucket` is a multiple of kBuckets, in the bottom level. Requires that this thread alone
  /// moves these buckets, and that no entry can arrive in them any more.
  MoveBatch(const IndexContext& environment, const LevelList& levels, Counters& counters,
            Context context, std::uint64_t first_bucket);

  /// `copies_may_exist` if this level was already draining before the last restart.
  Result run(bool copies_may_exist);

 private:
  static constexpr std::size_t kSlots = kBuckets * kSlotsPerBucket;

  struct Move {
    Slot* source;
    Slot* copy;    ///< null if the entry is not being moved
    Entry entry;   ///< as the source holds it
    bool adopted;  ///< a live copy from before the restart was found
  };

  std::span<Move> moves() { return {moves_.data(), move_count_}; }

  void gather();
  bool adopt_copy(Move& move, Hash hash);
  void reserve(Move& move, Hash hash);
  Bucket* choose_destination(Hash hash) const;
  void publish_copies();
  void persist_copies();
  void clear_sources();
  void persist_sources();

  Persistence& persistence_;
  const ReferenceHasher& hasher_;
  const LevelList& levels_;
  Counters& counters_;
  const Context context_;
  const Level top_;
  const std::span<Bucket, kBuckets> sources_;
  const std::uint64_t half_;

  Result result_;
  std::size_t move_count_ = 0;
  std::array<Move, kSlots> moves_;
  std::array<Hash, kSlots> hashes_;
};

}  // namespace stillcached::clevel
