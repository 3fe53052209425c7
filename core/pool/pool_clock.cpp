#include "core/pool/pool_clock.h"

#include <algorithm>
#include <cstdlib>
#include <utility>

namespace stillcached {
namespace {

Moment resumed(Moment last, UnixTime system_time) {
  // The downtime that is counted is capped, so that a system clock which is corrected from 1970
  // does not put the pool decades ahead. No relative TTL is longer than the cap.
  constexpr UnixTime kMostCountedSeconds = 31 * 24 * 60 * 60;
  const UnixTime downtime =
      std::min(seconds_since(last.system_time, system_time), kMostCountedSeconds);
  return {std::max(last.time + downtime, system_time), system_time};
}

}  // namespace

PoolClock::PoolClock(const Pool& pool, const Clock& system)
    : pool_(pool),
      system_(system),
      last_(resumed(last_recorded(pool), system.now())),
      elapsed_at_last_(system.elapsed()) {}

Moment PoolClock::last_recorded(const Pool& pool) {
  const auto time = static_cast<UnixTime>(pool.root().last_time.try_load().value_or(0));
  const auto lead = static_cast<UnixTime>(pool.root().clock_lead.try_load().value_or(0));
  return {time, seconds_since(lead, time)};
}

UnixTime PoolClock::downtime(const Pool& pool, const Clock& system) {
  const UnixTime then = last_recorded(pool).system_time;
  const UnixTime now = system.now();
  return std::max(then, now) - std::min(then, now);
}

void PoolClock::begin_recording() {
  advance();
  const std::scoped_lock lock(mutex_);
  is_recording_ = true;
  record(last_);
}

void PoolClock::advance_to(UnixTime time) {
  if (time <= now()) return;
  const std::scoped_lock lock(mutex_);
  const Moment last = last_;
  if (time <= last.time) return;
  const Moment next = {time, last.system_time};
  if (is_recording_) record(next);
  is_second_early_ = true;
  last_ = next;
}

Moment PoolClock::advance() const {
  const std::scoped_lock lock(mutex_);
  const Moment last = last_;
  const UnixTime system_time = system_.now();
  if (system_time == last.system_time) return last;

  const std::chrono::milliseconds elapsed = system_.elapsed();
  const auto passed = duration_cast<std::chrono::seconds>(elapsed - elapsed_at_last_);
  const std::int64_t by_pace = last.time + passed.count();
  const std::int64_t by_system =
      std::int64_t{system_time} + last.lead() - (std::exchange(is_second_early_, false) ? 1 : 0);
  // Both clocks count whole seconds, from different moments, so they can differ by one even if the
  // system's clock was not set.
  const bool has_stepped = std::cmp_less(by_system, last.time) || std::abs(by_system - by_pace) > 1;
  const Moment next = {
      static_cast<UnixTime>(has_stepped ? std::max<std::int64_t>(by_pace, system_time) : by_system),
      system_time};
  if (is_recording_) record(next);
  elapsed_at_last_ = elapsed;
  last_ = next;
  return next;
}

void PoolClock::record(Moment moment) const {
  PoolRoot& root = pool_.root();
  // The order of these stores ensures that, after a crash between them, a step of the system's
  // clock is never counted as downtime.
  if (moment.lead() < root.clock_lead) root.clock_lead = moment.lead();
  root.last_time = moment.time;
  root.clock_lead = moment.lead();
  // Without this cache-line flush, a power cut and a backward step of the system's clock could
  // bring back items that are about to be reported as expired.
  pool_.persistence().flush_and_fence(FlushKind::root, &root.last_time, 2 * sizeof(CheckedWord));
}

}  // namespace stillcached
