#pragma once

#include <atomic>
#include <cstdint>
#include <optional>

#include "core/index/clevel/counters.h"
#include "core/index/clevel/level_list.h"
#include "core/index/engine.h"

namespace stillcached::clevel {

/// Performs the rehash: moves the entries of the bottom level upwards, and then drops that level.
/// Any number of threads can share the work. Thread-safe.
///
/// The level is swept in passes. A pass hands each run of buckets to one thread, and what that
/// thread could not move is left for the next pass. Each pass first waits out an epoch, so:
///  - no insert that still treats the level as open can add an entry behind the sweep;
///  - a slot never has two movers;
///  - during one write, entries leave only the bottom level of a context that the writer saw as
///    resizing, and a slot's turn advances at most twice, so the turn cannot wrap around.
///
/// None of this state is kept in the pool. After a restart, the rehash skips the buckets that it
/// finds empty.
class Drain {
 public:
  enum class Outcome { progressed, waiting, lacked_room };

  Drain(const IndexContext& environment, LevelList& levels, Counters& counters);

  /// Requires a resizing context from this epoch. Adds the entries that it moves to `moved`.
  Outcome step(Context context, SharedCounter& moved);

  /// Whether `step` could make progress instead of returning `waiting`.
  bool has_work(Context context) const;

  /// The fraction of the bottom level that has been emptied, or nothing if no rehash is under way.
  std::optional<double> share_emptied(Context context) const;

 private:
  /// The present pass, in one word.
  class Pass {
   public:
    explicit Pass(std::uint64_t word) : word_(word) {}

    LevelNumber level() const { return static_cast<LevelNumber>(word_ >> kLevelShift); }
    bool is_sweeping() const { return (word_ & kSweeping) != 0; }
    /// Until the sweep begins: the epoch ticket that must pass first.
    Epochs::Ticket ticket() const { return Epochs::Ticket{word_ & kValue}; }
    /// The first bucket that has not been handed out.
    BucketPosition cursor() const { return is_sweeping() ? word_ & kValue : 0; }

    Pass swept_to(BucketPosition cursor) const {
      return Pass((word_ & ~kValue) | kSweeping | cursor);
    }
    Pass successor(LevelNumber level, Epochs::Ticket ticket) const {
      return Pass(std::uint64_t{level} << kLevelShift | ((word_ + kOneSerial) & kSerial) |
                  static_cast<std::uint64_t>(ticket));
    }

   private:
    static constexpr std::uint64_t kSweeping = 1ULL << 54;
    static constexpr std::uint64_t kValue = kSweeping - 1;
    /// The serial number distinguishes passes over the same level. Three bits are enough, because
    /// no epoch outlasts more than two passes.
    static constexpr std::uint64_t kOneSerial = 1ULL << 55;
    static constexpr std::uint64_t kSerial = 7 * kOneSerial;
    static constexpr int kLevelShift = 58;

    std::uint64_t word_;
  };
  static_assert(std::atomic<Pass>::is_always_lock_free);

  bool must_wait(Pass pass, Context context) const;
  void skip_emptied(Level level);

  const IndexContext environment_;
  LevelList& levels_;
  Counters& counters_;
  /// The level that was draining at the last stop, or zero. No other can hold duplicates.
  const LevelNumber resumed_level_;
  std::atomic<Pass> pass_{Pass(0)};
  std::atomic<LevelNumber> announced_level_{0};
  /// Every bucket before this position is empty and will stay empty.
  std::atomic<BucketPosition> emptied_;
};

}  // namespace stillcached::clevel
