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

  /// How far the pool's time is ahead of the system's: the steps that the system's clock has made
  /// back, less those that it has made forward since.
  UnixTime lead() const { return time - system_time; }
};

/// The clock by which a pool's items expire. It never goes back. Thread-safe.
///
/// It shows the system's time until the system's clock is set back, during a run or between two
/// runs. Then it keeps running at the normal rate, ahead of the system's clock, so that no expired
/// item returns and TTLs still run out.
class PoolClock {
 public:
  PoolClock(const Pool& pool, const Clock& system);

  /// When the pool was last served; zero if never. A damaged word counts as zero.
  static Moment last_recorded(const Pool& pool);

  /// How long ago the pool was last served. If the system's clock shows an earlier time than it did
  /// then, this returns the difference, since the clock is wrong by at least that much.
  static UnixTime downtime(const Pool& pool, const Clock& system);

  /// After this call, each new time is stored in the root before `read` returns it. On DAX it is
  /// also durable by then.
  void begin_recording();

  Moment read() const {
    const Moment last = last_;
    return last.system_time == system_.now() ? last : advance();
  }
  UnixTime now() const { return read().time; }

  /// Moves the clock forward to `time`, which another pool's clock has shown, unless it is there.
  void advance_to(UnixTime time);

 private:
  Moment advance() const;
  void record(Moment moment) const;

  const Pool& pool_;
  const Clock& system_;
  mutable std::atomic<Moment> last_;
  mutable std::mutex mutex_;
  mutable std::chrono::milliseconds elapsed_at_last_;
  /// Whether `advance_to` has begun the current second, which then lasts until the system's clock
  /// gets there. Otherwise two clocks that tick at different moments would push each other ahead.
  mutable bool is_second_early_ = false;
  bool is_recording_ = false;
};

}  // namespace stillcached
