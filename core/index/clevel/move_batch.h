/// How an entry moves up from the draining level, and how a writer of its key gets past the move.
///
/// The mover, of which a slot has one at a time:
///   1. reserves a slot above, with a tentative copy;
///   2. advances the source's turn, by a CAS that fails if the key was written since step 1 read
///   it;
///   3. makes the source durable, because the write that put it there may not be yet;
///   4. makes the copy live, by a CAS that fails if the reservation is gone;
///   5. makes the copy durable;
///   6. clears the source.
///
/// A writer loads the source, removes the key's reservations, and looks for a live copy. If there
/// is one, it does steps 5 and 6 itself and writes to the copy. If not, it writes to the source by
/// CAS. Where step 2 came before its load, it has met the copy; where step 2 comes after its CAS,
/// that step fails; where step 2 falls between the two, its CAS fails and it starts again.
///
/// So nobody waits, and a reader that goes bottom to top meets the source or the live copy. A crash
/// leaves at worst a second live entry with the same reference, which the next mover or writer
/// treats as a move at step 5, or a tentative one, which is free space to an insert.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>

#include "core/index/clevel/counters.h"
#include "core/index/clevel/level_list.h"
#include "core/index/engine.h"

namespace stillcached::clevel {

/// The moves out of a run of buckets, which share one call of the hasher and three fences.
/// Used once, by one thread.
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
    Slot* copy;    ///< null if the move is off
    Entry entry;   ///< as the source holds it
    bool adopted;  ///< the copy was live from the start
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
