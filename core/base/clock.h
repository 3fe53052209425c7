#pragma once

#include <chrono>
#include <cstdint>

namespace stillcached {

/// Seconds since 1970. Unsigned, so it lasts until 2106.
using UnixTime = std::uint32_t;

/// Zero if `then` is later, as it may be after a step of the clock.
constexpr UnixTime seconds_since(UnixTime then, UnixTime now) {
  return now > then ? now - then : 0;
}

/// The one source of the time that items expire by. Thread-safe.
class Clock {
 public:
  virtual ~Clock() = default;
  /// The wall-clock time. It may jump forward or back.
  virtual UnixTime now() const = 0;
  /// The time since an arbitrary starting point. It never jumps.
  virtual std::chrono::milliseconds elapsed() const = 0;
};

class SystemClock final : public Clock {
 public:
  UnixTime now() const override;
  std::chrono::milliseconds elapsed() const override;
};

/// A clock that stands still, for examining a pool as of the time when it was last served.
class StoppedClock final : public Clock {
 public:
  explicit StoppedClock(UnixTime time) : time_(time) {}

  UnixTime now() const override { return time_; }
  std::chrono::milliseconds elapsed() const override { return {}; }

 private:
  const UnixTime time_;
};

}  // namespace stillcached
