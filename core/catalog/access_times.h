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

/// When items were last used, at no cost in the pool and none for each item. Thread-safe.
///
/// The time of a write follows from its era, since each second in which requests run starts one.
/// Reads are noted in a small table for each session, where later ones overwrite earlier ones. So
/// an answer is never later than the truth, except that nothing is older than this process.
class AccessTimes {
 public:
  /// One session's latest reads. A note orders nothing, so all accesses are relaxed.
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

  /// Sessions beyond the expected count share.
  Reads& reads_of(std::size_t session) { return reads_[session % reads_.size()]; }

  /// Before anything is written at `now`.
  void tick(UnixTime now) {
    if (now > last_tick_) start_second(now);
  }

  /// Exact for the last two minutes, and up to 3% too long ago before that.
  UnixTime time_of(Era era) const;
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
