#pragma once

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
  virtual UnixTime now() const = 0;
};

class SystemClock final : public Clock {
 public:
  UnixTime now() const override;
};

}  // namespace stillcached
