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
  /// May step either way.
  virtual UnixTime now() const = 0;
  /// Counts from any moment, and never steps.
  virtual std::chrono::milliseconds elapsed() const = 0;
};

class SystemClock final : public Clock {
 public:
  UnixTime now() const override;
  std::chrono::milliseconds elapsed() const override;
};

/// For looking at a pool as it was when it was last served.
class StoppedClock final : public Clock {
 public:
  explicit StoppedClock(UnixTime time) : time_(time) {}

  UnixTime now() const override { return time_; }
  std::chrono::milliseconds elapsed() const override { return {}; }

 private:
  const UnixTime time_;
};

}  // namespace stillcached
