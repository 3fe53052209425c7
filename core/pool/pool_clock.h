#pragma once

#include <atomic>
#include <chrono>
#include <mutex>

#include "core/base/clock.h"
#include "core/pool/pool.h"

namespace stillcached {

/// A reading of a PoolClock.
struct alignas(8) Moment {
  UnixTime time;
  UnixTime system_time;

  /// How far the system's clock has stepped back, less what it has made up since.
  UnixTime lead() const { return time - system_time; }
};

/// The time that a pool's items expire by. Thread-safe.
///
/// It is the system's time until that steps back, during a run or between two. Then it goes on at
/// its old pace, ahead of the system's, so that no expired item returns and TTLs still run out.
class PoolClock {
 public:
  PoolClock(const Pool& pool, const Clock& system);

  /// When the pool was last served; zero if never. A damaged word counts as zero.
  static Moment last_recorded(const Pool& pool);

  /// How long ago the pool was last served. If the system's clock shows an earlier time than it did
  /// then, this is the difference, as the least that the clock is wrong by.
  static UnixTime downtime(const Pool& pool, const Clock& system);

  /// From now on, a time is in the root before anyone is told it; durably, on DAX.
  void begin_recording();

  Moment read() const {
    const Moment last = last_;
    return last.system_time == system_.now() ? last : advance();
  }
  UnixTime now() const { return read().time; }

 private:
  Moment advance() const;
  void record(Moment moment) const;

  const Pool& pool_;
  const Clock& system_;
  mutable std::atomic<Moment> last_;
  mutable std::mutex mutex_;
  mutable std::chrono::milliseconds elapsed_at_last_;
  bool is_recording_ = false;
};

}  // namespace stillcached
