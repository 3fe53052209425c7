#pragma once

#include <atomic>
#include <cstdint>
#include <optional>

#include "core/index/clevel/counters.h"
#include "core/index/clevel/level_list.h"
#include "core/index/engine.h"

namespace stillcached::clevel {

/// Empties the bottom level and drops it, on any number of threads. Thread-safe.
///
/// The level is swept in passes. A pass hands each run of buckets to one thread, and what that
/// thread could not move is left for the next pass. Each pass first waits out an epoch, so:
///  - no insert that still took the level for an open one can land behind the sweep;
///  - a slot never has two movers;
///  - while a writer is at work, entries leave no level but the bottom one of a context that it
///    found resizing, and a slot's turn advances at most twice, so it cannot come round.
///
/// None of this is kept in the pool. The emptied buckets are the record of progress, and a rehash
/// that resumes reads past them.
class Drain {
 public:
  enum class Outcome { progressed, waiting, lacked_room };

  Drain(const IndexContext& environment, LevelList& levels, Counters& counters);

  /// Requires a resizing context from this epoch. Adds the entries that it moves to `moved`.
  Outcome step(Context context, SharedCounter& moved);

  /// Whether `step` would do better than wait.
  bool has_work(Context context) const;

  /// Of the bottom level; nothing unless the context is resizing.
  std::optional<double> share_emptied(Context context) const;

 private:
  /// The present pass, in one word.
  class Pass {
   public:
    explicit Pass(std::uint64_t word) : word_(word) {}

    LevelNumber level() const { return static_cast<LevelNumber>(word_ >> kLevelShift); }
    bool is_sweeping() const { return (word_ & kSweeping) != 0; }
    /// What the sweep waits for, until it begins.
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
    /// The serial tells passes over one level apart. No epoch outlasts more than two of them.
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
  /// Every bucket before this one is empty for good.
  std::atomic<BucketPosition> emptied_;
};

}  // namespace stillcached::clevel
