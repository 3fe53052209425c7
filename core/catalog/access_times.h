#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <mutex>
#include <span>
#include <vector>

#include "core/base/anonymous_memory.h"
#include "core/base/clock.h"
#include "core/index/engine.h"
#include "core/log/eras.h"

namespace stillcached {

/// Estimates when an item was last read or written, without storing anything in the pool or for
/// each item. Thread-safe.
///
/// The time of a write follows from the record's era, since a new era starts in each second in
/// which requests run. Reads are noted in a small hash table for each session, where a later read
/// may overwrite an earlier one. So an estimate is never later than the true time, with one
/// exception: an access from before this process started is reported as the time of that start.
class AccessTimes {
 public:
  /// One session's latest reads. No other memory access depends on an entry, so all accesses are
  /// relaxed.
  class Reads {
   public:
    void note(Hash hash, UnixTime now) {
      notes_[hash % kNotes].store((hash & kTagMask) | now, std::memory_order_relaxed);
    }

   private:
    friend class AccessTimes;

    static constexpr std::size_t kNotes = 16384;
    static constexpr std::uint64_t kTagMask = ~std::uint64_t{0} << 32;

    std::array<std::atomic<std::uint64_t>, kNotes> notes_;
  };

  AccessTimes(Eras& eras, UnixTime now, std::size_t session_count);

  /// If there are more sessions than `session_count`, some share a table.
  Reads& reads_of(std::size_t session) { return reads_[session % reads_.size()]; }

  /// Starts a new era if `now` is a new second. Call it before anything is written at `now`.
  void tick(UnixTime now) {
    if (now > last_tick_) start_second(now);
  }

  /// The time at which `era` was current. It is exact for the last two minutes. For earlier eras it
  /// may overstate the age by up to 3%.
  UnixTime time_of(Era era) const;
  /// Zero if no read of the key is remembered.
  UnixTime last_read(Hash hash) const;
  UnixTime last_access(Hash hash, Sequence written) const;

 private:
  struct Second {
    Era first_era;
    UnixTime time;
  };

  void start_second(UnixTime now);
  void thin_out(UnixTime now);

  Eras& eras_;
  AnonymousMemory memory_;
  const std::span<Reads> reads_;
  std::atomic<UnixTime> last_tick_;
  mutable std::mutex mutex_;
  std::vector<Second> seconds_;
};

}  // namespace stillcached
